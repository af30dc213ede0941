"""Hiding keys, tokens and passwords in what is saved, shown or uploaded.

`redact` takes the secrets out of settings. It finds them by their names and by their form.
`scrub` takes them out of messages, where an environment may quote one with no name beside it. So
the process remembers each secret that it has seen.
"""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any
from urllib.parse import quote, unquote

HIDDEN = "<hidden>"
VARIABLE = re.compile(r"\$\{(\w+)\}")
"""A reference to an environment variable. It is no secret, whatever it stands for."""
FREE_FORM = {"kwargs", "reset_options", "training_reset_options"}
"""Below these keys, settings belong to the user's own code."""

_WORDS = (
    r"(?:[a-z0-9]*(?:token|password|passwd|passphrase|apikey)|secrets?|passwords|credentials?|creds"
    r"|auth|authorization|bearer|jwt|(?:api|access|private|secret|licen[cs]e|account|app|client"
    r"|session|ssh|signing|encryption|subscription|master)_?keys?)\d*"
)
_HAS_SECRET_WORD = re.compile(rf"(?:^|_){_WORDS}(?:_|$)")
_ENDS_IN_SECRET_WORD = re.compile(
    rf"(?:^|_)(?:{_WORDS}|pwd|pw|passcode|pin|cookie|login|(?<!low_)(?<!high_)(?<!band_)pass)$"
)
_MAY_BE_SECRET = re.compile(r"(?:^|_)(?:keys?|tokens|cookies|sig|signature)$")
_RANDOM_LOOKING = re.compile(r"(?=.*\d.*\d.*\d)(?=.*[A-Za-z])[\w+/=%-]{16,}")

_NOT_A_PORT = r"""(?!\d{1,5}(?:[\s,;)'"]|/(?:[^\s@]*(?:/|=[^\s@]*))?@))"""
_IN_ANY_TEXT = [
    # The user of an Azure URI is its container.
    re.compile(rf"(?<!abfs)(?<!abfss)://([^\s/:@]*:{_NOT_A_PORT}(?:(?!://).){{0,300}}|[^\s/]+)@"),
    re.compile(r"[?&][\w-]*(?:token|key|secret|password|sig|signature)=([^&\s'\"]+)", re.I),
    re.compile(r"\bBearer ([\w.~+/=-]{8,})"),
    re.compile(r"\b((?:sk-|hf_|gh[pousr]_|glpat-|xox[abp]-|AKIA)(?=[\w-]*[\dA-Z])[\w-]{16,})"),
    re.compile(r"(?s)-----BEGIN [A-Z ]*PRIVATE KEY-----(.+?)(?:-----END|$)"),
]
_LOGIN = re.compile(r"^([\w.-]+:[^\s/]\S*)@(?:tcp\(|[\w.-]+:\d|[\w-]+\.[a-z])")
_NAMED = re.compile(
    r"""(?<![\w-])(?=(-{0,2}[A-Za-z][\w.-]{0,80})(["']? *[:=] *| +)"""
    r"""(?:"([^"]+)"|'([^']+)'|((?:Basic |Bearer |Token )?[^\s;]{1,4096})))"""
)
_SHORTEST_QUOTED = 8
"""A shorter secret turns up in harmless text by chance."""
_LEAST_PIN = 1000
"""A smaller number protects nothing, and `eos_token: 2` is an ordinary setting."""
_LEAST_CODE = 100_000
"""Under a name such as `auth_code` or `token_limit`, a secret number is long and not round."""

_known: dict[str, str] = {}
"""The secrets that this process has seen, and what is shown in the place of each."""


def redact(values: Any, *, references: bool = False) -> Any:
    """A copy of these settings with `HIDDEN` for each secret.

    In the user's own arguments, a secret is also hidden where another setting quotes it. With
    `references`, a `${NAME}` in a secret's place is hidden too, so that two configs compare equal
    however they give their secrets.
    """
    found: list[str] = []

    def hide(secret: str) -> str:
        if not references and _is_reference(secret):
            return secret
        found.append(secret)
        remember(secret)
        return HIDDEN

    cleaned = _cleaned(values, hide)
    quoted = [each for each in (*found, *_in_environment()) if len(each) >= _SHORTEST_QUOTED]
    return _without_quotes(cleaned, sorted(quoted, key=len, reverse=True))


def remember(secret: str, shown_as: str = HIDDEN) -> None:
    """Have `scrub` replace this text, in the forms that a message may give it."""
    parts = {secret, secret.partition(":")[2], secret.rpartition(" ")[2], secret.strip("!*&,]}")}
    for part in parts - {HIDDEN}:
        if len(part) >= _SHORTEST_QUOTED or (len(part) >= 4 and not part.isalpha()):
            for form in part, repr(part)[1:-1], quote(part, safe=""), unquote(part):
                _known.setdefault(form, shown_as)


def scrub(message: Any) -> Any:
    """A message, or a list of them, without secrets."""
    if isinstance(message, list | tuple):
        return [scrub(item) for item in message]
    if not isinstance(message, str):
        return message
    known = dict.fromkeys(_in_environment(), HIDDEN) | _known
    for secret in sorted((each for each in known if each in message), key=len, reverse=True):
        edge = r"\w" if len(secret) < _SHORTEST_QUOTED else "\0"
        whole = f"(?<![{edge}]){re.escape(secret)}(?![{edge}])"
        message = known[secret].join(re.split(whole, message))
    spans = [match.span(1) for pattern in _IN_ANY_TEXT for match in pattern.finditer(message)]
    return _replaced(message, spans, lambda text: text if _is_reference(text) else HIDDEN)


def scrub_messages(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A summary, whose messages may quote an environment's own errors."""
    messages = summary.keys() & {"error", "warnings", "notices"}
    return {**summary, **{key: scrub(summary[key]) for key in messages}}


def is_secret(name: Any, value: Any) -> bool:
    """Whether this text or number is a secret, if it stands under `name`."""
    ends, contains, may_be = _kind_of(str(name))
    if isinstance(value, str) and not ends and re.fullmatch(r"[0-9]{1,18}", value):
        value = int(value)
    if isinstance(value, str):
        is_switch = value.lower() in ("", "true", "false", "none")
        return not is_switch and (ends or contains or (may_be and _looks_random(value)))
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    if ends:
        return abs(value) >= _LEAST_PIN
    return contains and abs(value) >= _LEAST_CODE and value % 1000 != 0


@cache
def _kind_of(name: str) -> tuple[bool, bool, bool]:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|\W", "_", name).lower()
    patterns = _ENDS_IN_SECRET_WORD, _HAS_SECRET_WORD, _MAY_BE_SECRET
    ends, contains, may_be = (bool(pattern.search(words)) for pattern in patterns)
    return ends, contains, may_be


def _looks_random(text: str) -> bool:
    return bool(_RANDOM_LOOKING.fullmatch(text) or _is_reference(text))


def _is_reference(text: str) -> bool:
    """Such as `${KEY}`, `Bearer ${KEY}` or `user:${PASSWORD}`."""
    return bool(re.fullmatch(rf"(?:[\w.${{}}-]*[ :])?{VARIABLE.pattern}", text))


def _cleaned(value: Any, hide: Callable[[str], str], names: tuple[Any, ...] = ()) -> Any:
    """`names` are those that `value` stands under, at any depth."""
    if isinstance(value, Mapping):
        label = value.get("name", value.get("key"))  # as in {name: API_KEY, value: ...}
        return {
            _cleaned(key, hide): _cleaned(
                item, hide, (*names, key, label if key == "value" else "")
            )
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        labels = ["", *(_label(value, index) for index in range(len(value) - 1))]
        return [_cleaned(v, hide, (*names, label)) for v, label in zip(value, labels, strict=False)]
    if any(is_secret(name, value) for name in names):
        return hide(str(value))
    if not isinstance(value, str) or "$bytes" in names:  # Base64 may spell anything
        return value
    return _replaced(value, list(_spans(value)), hide)


def _label(items: Any, index: int) -> str:
    """The name that an item gives to the next, as in `[--password, x]` or `[X-Api-Key, x]`."""
    name, following = items[index], items[index + 1]
    if not isinstance(name, str) or not re.fullmatch(r"[\w.-]+", name):
        return ""
    is_flag = name.startswith("-") and not str(following).startswith("--")
    is_word = re.fullmatch(r"[A-Za-z_.]*|.{,7}", str(following))
    is_pair = len(items) == 2 and isinstance(following, str) and not is_word
    return name if is_flag or is_pair else ""


def _spans(text: str) -> Iterator[tuple[int, int]]:
    """Where the text of a setting holds secrets: in a URL, a command line, a header or JSON."""
    for pattern in *_IN_ANY_TEXT, _LOGIN:
        yield from (match.span(1) for match in pattern.finditer(text))
    for match in _NAMED.finditer(text):
        name, separator, group = match[1], match[2], match.lastindex or 0
        if separator == ":":  # a header, and not a name such as `auth.py:Door`
            is_name = "-" in name and "." not in name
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


def _without_quotes(value: Any, secrets: list[str], is_free_form: bool = False) -> Any:
    """Other settings are left alone: with `token_type: disabled`, W&B's mode must still load."""
    if isinstance(value, dict):
        return {
            key: _without_quotes(item, secrets, is_free_form or key in FREE_FORM)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_without_quotes(item, secrets, is_free_form) for item in value]
    for secret in secrets if is_free_form and isinstance(value, str) else ():
        value = value.replace(secret, HIDDEN)
    return value


def _in_environment() -> list[str]:
    """The secrets among the environment variables. A path, as in `PWD`, is none."""
    return [
        value
        for name, value in os.environ.items()
        if len(value) >= _SHORTEST_QUOTED
        and is_secret(name, value)
        and not (value.startswith("/") and os.path.lexists(value))
    ]
