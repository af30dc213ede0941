"""Hiding keys, tokens and passwords in what is saved, shown or uploaded.

`redact` takes the secrets out of settings. It finds them by their names and by their form.
`scrub` takes them out of messages, where an environment may quote one with no name beside it. So
the process remembers each secret that it has seen.
"""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any
from urllib.parse import quote, quote_plus, unquote

HIDDEN = "<hidden>"
VARIABLE = re.compile(r"\$\{(\w+)\}")
"""A reference to an environment variable. It is no secret, whatever it stands for."""
FREE_FORM = {"kwargs", "reset_options", "training_reset_options"}
"""Below these keys, settings belong to the user's own code."""

_PASSWORD = (
    r"(?:[a-z0-9]*(?:passwords?|passwd|passphrase|(?:api|access|private|secret)_?keys?)"
    r"|credentials?|creds|authorization|bearer|jwt"
    r"|(?:licen[cs]e|account|app|client|session|ssh|signing|encryption|subscription)_?keys?)\d*"
)
_TOKEN = r"(?:[a-z0-9]*(?:token|secrets?)|auth)\d*"
_SECRET_NAMES = {
    # The first pattern that a name matches says which values under it are secret.
    r"(?:^|_)(?:eos|bos|pad|unk|sep|cls|mask|start|end|stop)_?token$": "random",
    r"(?:^|_)(?:com|by|low|high|band|render|forward|backward|single|multi)_?pass$": "random",
    rf"(?:^|_)(?:{_PASSWORD}|{_TOKEN})_(?:type|mode|method|file|path|dir)$": "random",
    r"(?:^|_)(?:pin|master_?keys?)$": "any but a word",
    rf"(?:^|_)(?:{_PASSWORD}|{_TOKEN}|[a-z0-9]*(?:pass|pwd|pw)|passcode|cookie|login)$": "any",
    rf"(?:^|_)(?:{_PASSWORD}|{_TOKEN}_(?:value|str|string|code|word|phrase))(?:_|$)": "text",
    rf"(?:^|_){_TOKEN}_": "text but a word",
    r"(?:^|_)(?:keys?|tokens|cookies|sig|signature)$": "random",
    r"^_*(?:u|(?:proxy_)?user)$": "login",
}
_SHORT_WORD = re.compile(r"[a-z]{1,8}(?:_[a-z]{1,8})?")
_NAME_PART = re.compile(r"(?:[A-Z]?[a-z]*(?:[A-Z][a-z]{2,})*|[A-Z]*)\d{0,4}|\d{1,4}(?:x\d+)*\w?")
"""Such as `robot0`, `eyeCamera`, `RGB` or `64x64`."""

_NOT_A_PORT = r"""(?!\d{1,5}(?:[\s,;)'"]|/(?:[^\s@]*(?:/|=[^\s@]*))?@))"""
_IN_ANY_TEXT = [
    # The user of an Azure URI is its container.
    re.compile(rf"(?<!abfs)(?<!abfss)://([^\s/:@]*:{_NOT_A_PORT}(?:(?!://).){{0,300}}|[^\s/]+)@"),
    re.compile(r"[?&][\w-]*(?:token|key|secret|password|sig|signature)=([^&\s'\"]+)", re.I),
    re.compile(r"\bBearer ([\w.~+/=-]{8,})"),
    re.compile(r"\b((?:sk-|hf_|gh[pousr]_|glpat-|xox[abp]-|AKIA)(?=[\w-]*[\dA-Z])[\w-]{16,})"),
    re.compile(r"(?s)-----BEGIN [A-Z ]*PRIVATE KEY-----(.+?)(?:-----END|$)"),
]
_LOGIN_AT_HOST = re.compile(r"""(?<![^\s='"])([\w.-]+:(?!//)\S{1,300})@[\w\[(]""")
_NAME_AND_VALUE = re.compile(
    r"""(?<![\w-])(?=(-{0,2}[A-Za-z][\w.-]{0,80})(["']? *[:=] *| +)"""
    r"""(?:"([^"]+)"|'([^']+)'|((?:Basic |Bearer |Token )?[^\s;]{1,4096})))"""
)
_MIN_RANDOM_LENGTH = 16
_MIN_SUBSTRING_LENGTH = 8
"""A shorter secret turns up inside harmless words by chance."""
_MIN_PIN = 1000
"""A smaller number protects nothing."""
_MIN_CODE = 100_000
"""Under a name such as `auth_code` or `token_limit`, a secret number is long and not round."""
_IN_LIST = "[]"
"""The name of a list's item, if the item before it gives it none."""

_known: dict[str, str] = {}
"""The secrets that this process has seen, and what is shown in the place of each."""


def redact(values: Any, *, references: bool = False) -> Any:
    """A copy of these settings with `HIDDEN` for each secret.

    A secret is also hidden where the user's own arguments or W&B's labels quote it. With
    `references`, a `${NAME}` in a secret's place is hidden too, so that two configs compare equal
    however they give their secrets.
    """
    found = [each for each in _in_environment() if not re.fullmatch(r"[a-z]{,15}", each)]

    def hide(secret: str) -> str:
        if not references and _is_reference(secret):
            return secret
        found.append(secret)
        remember(secret)
        return HIDDEN

    cleaned = _cleaned(values, hide)
    return _without_quotes(cleaned, {s: HIDDEN for s in found if len(s) >= _MIN_SUBSTRING_LENGTH})


def remember(secret: str, shown_as: str = HIDDEN) -> None:
    """Have `scrub` replace this text, and any secret within it, such as a URL's password."""
    _known.update(dict.fromkeys(_spellings(secret) - _known.keys(), shown_as))
    for start, end in _spans(secret):
        _known.update(dict.fromkeys(_spellings(secret[start:end]) - _known.keys(), HIDDEN))


def scrub(message: Any) -> Any:
    """A message, or a list of them, without secrets."""
    if isinstance(message, list | tuple):
        return [scrub(item) for item in message]
    if not isinstance(message, str):
        return message
    variables = {form: HIDDEN for secret in _in_environment() for form in _spellings(secret)}
    message = _substituted(message, variables | _known)
    spans = [match.span(1) for pattern in _IN_ANY_TEXT for match in pattern.finditer(message)]
    return _replaced(message, spans, lambda text: text if _is_reference(text) else HIDDEN)


def scrub_messages(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A summary, whose messages may quote an environment's own errors."""
    messages = summary.keys() & {"error", "warnings", "notices"}
    return {**summary, **{key: scrub(summary[key]) for key in messages}}


def is_secret(name: Any, value: Any) -> bool:
    """Whether this text or number is a secret, if it stands under `name`."""
    rule = _rule_for(str(name))
    if isinstance(value, str) and rule != "any" and re.fullmatch(r"[0-9]{1,18}", value):
        value = _MIN_PIN if rule == "any but a word" else int(value)  # a PIN may be 0042
    if isinstance(value, int | float):
        if rule.startswith("any"):
            return abs(value) >= _MIN_PIN
        return rule.startswith("text") and abs(value) >= _MIN_CODE and value % 1000 != 0
    if not (rule and isinstance(value, str)) or value.lower() in ("", "true", "false", "none"):
        return False
    if rule == "random":
        return _is_reference(value) or (len(value) >= _MIN_RANDOM_LENGTH and not _is_words(value))
    if rule == "login":
        return ":" in value
    return not (rule.endswith("but a word") and _SHORT_WORD.fullmatch(value))


@cache
def _rule_for(name: str) -> str:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|\W", "_", name).lower()
    return next((rule for pattern, rule in _SECRET_NAMES.items() if re.search(pattern, words)), "")


def _is_words(text: str) -> bool:
    parts = re.findall(r"[A-Za-z0-9]+", text)
    return all(len(part) < _MIN_RANDOM_LENGTH and _NAME_PART.fullmatch(part) for part in parts)


def _is_reference(text: str) -> bool:
    """Whether it is like `${KEY}`, `Bearer ${KEY}` or `user:${PASSWORD}`."""
    return bool(re.fullmatch(rf"(?:[\w.${{}}-]*[ :])?{VARIABLE.pattern}", text))


def _is_free_form(name: Any) -> bool:
    return not FREE_FORM.isdisjoint(str(name).split("."))


def _cleaned(value: Any, hide: Callable[[str], str], names: tuple[Any, ...] = ()) -> Any:
    """`value` with `hide(secret)` for each secret. It stands under `names`, at any depth."""
    if isinstance(value, Mapping):
        label = value.get("name", value.get("key"))  # as in {name: API_KEY, value: ...}
        cleaned = {
            _cleaned(key, hide): _cleaned(
                item, hide, (*names, key, label if key == "value" else "")
            )
            for key, item in value.items()
        }
        # If a key is the secret, all of the mapping goes, so that it can be given again.
        keys = [key for key in map(str, value) if re.search(r"\d", key) or not _is_words(key)]
        hidden = [hide(key) for key in keys if any(is_secret(name, key) for name in names)]
        return HIDDEN if HIDDEN in hidden else cleaned
    if isinstance(value, list | tuple):
        return [
            _cleaned(item, hide, (*names, _label(value, index, names[-1:] == (_IN_LIST,))))
            for index, item in enumerate(value)
        ]
    if any(is_secret(name, value) for name in names):
        return hide(str(value))
    if not isinstance(value, str) or "$bytes" in names:  # Base64 may spell anything
        return value
    is_argument = any(map(_is_free_form, names)) and "$import" not in names
    return _replaced(value, list(_spans(value, is_argument)), hide)


def _label(items: Any, index: int, is_nested: bool) -> str:
    """The name that the item before gives to this one: `[--password, x]`, `[X-Api-Key, x]`."""
    name, item = items[index - 1], str(items[index])
    if not (index and isinstance(name, str) and re.fullmatch(r"[\w.-]+", name)):
        return _IN_LIST
    is_flag = name.startswith("-") and not item.startswith("--")
    is_pair = len(items) == 2 and (is_nested or not re.fullmatch(r"[A-Za-z_.]*|.{,7}", item))
    return name if is_flag or is_pair else _IN_LIST


def _spans(text: str, is_argument: bool = True) -> Iterator[tuple[int, int]]:
    """Where the text of a setting holds secrets: in a URL, a command line, a header or JSON."""
    for pattern in *_IN_ANY_TEXT, _LOGIN_AT_HOST:
        yield from (match.span(1) for match in pattern.finditer(text))
    for match in _NAME_AND_VALUE.finditer(text):
        name, separator, group = match[1], match[2], match.lastindex or 0
        if separator == ":":  # but not `auth.py:Door`, the id `auth:Door`, or `//auth:8080`
            is_place = name.endswith(".py") or text.endswith(("/", "@"), 0, match.start())
            is_name = not is_place and (is_argument or "-" in name)
        else:
            is_name = bool(separator.strip()) or name.startswith("-")
        if is_name and is_secret(name, match[group]):
            is_whole_item = match.start() == 0 and group == 5 and not re.search(r" -|;", text)
            yield match.start(group), len(text) if is_whole_item else match.end(group)


def _replaced(text: str, spans: list[tuple[int, int]], hide: Callable[[str], str]) -> str:
    parts, done = [], 0
    for start, end in sorted(spans, key=lambda span: (span[0], -span[1])):
        if end > done:
            parts += [text[done:start], hide(text[max(start, done) : end])]
            done = end
    return "".join([*parts, text[done:]])


def _spellings(secret: str) -> set[str]:
    """The forms in which a message may quote a secret, or its part after `user:` or `Bearer`."""
    parts = {secret, secret.partition(":")[2], secret.rpartition(" ")[2], secret.strip("!*&,]}")}
    forms = set()
    for part in parts - {HIDDEN}:
        if len(part) >= (6 if part.isalpha() else 4):
            raw = part.encode(errors="replace")
            forms |= {part, repr(part)[1:-1], json.dumps(part)[1:-1], unquote(part)}
            forms |= {quote(raw), quote(raw, safe=""), quote_plus(raw)}
    return forms


def _substituted(text: str, shown: Mapping[str, str]) -> str:
    for secret in sorted((each for each in shown if each in text), key=len, reverse=True):
        edge = r"\w" if len(secret) < _MIN_SUBSTRING_LENGTH else "\0"
        text = shown[secret].join(re.split(f"(?<![{edge}]){re.escape(secret)}(?![{edge}])", text))
    return text


def _without_quotes(value: Any, shown: dict[str, str], names: tuple[Any, ...] = ()) -> Any:
    """Other settings are left alone: with `token: disabled`, W&B's mode must still load."""
    if isinstance(value, dict):
        return {key: _without_quotes(item, shown, (*names, key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_quotes(item, shown, names) for item in value]
    if isinstance(value, str) and names in (("wandb", key) for key in ("name", "group", "tags")):
        return _substituted(value, shown | _known)
    is_argument = isinstance(value, str) and any(map(_is_free_form, names))
    return _substituted(value, shown) if is_argument else value


def _in_environment() -> list[str]:
    """The secrets among the environment variables. A path, as in `PWD`, is none."""
    return [
        value
        for name, value in os.environ.items()
        if len(value) >= 6
        and is_secret(name, value)
        and not (value.startswith("/") and os.path.lexists(value))
    ]
