"""From the words of a command line to settings."""

import re
from collections.abc import Sequence
from typing import Any

from distcov.config.files import MAX_BYTES
from distcov.config.yaml_text import ParseError, load_word, load_yaml
from distcov.errors import InputError
from distcov.redaction import redact, scrub
from distcov.settings import key_name

TEXT_FLAGS = {"out", "data", "reward", "address", "wandb.project", "wandb.group", "wandb.name"}
"""Flags whose value is never a number, so that `--out=007` is the folder `007`."""


def parse_flags(words: Sequence[str]) -> dict[str, Any]:
    """`--dotted.key=value` and `--dotted.key value`, with each value read as YAML."""
    flags: dict[str, Any] = {}
    remaining = list(words)
    redact(remaining)  # so that no message quotes one of their secrets
    while remaining:
        word = remaining.pop(0)
        if not word.startswith("--"):
            raise InputError(f"unexpected argument {word!r}. Write settings as --key=value.")
        key, equals, text = word[2:].partition("=")
        if not equals:
            if not remaining or remaining[0].startswith("--"):
                raise InputError(f"{word} needs a value: write {word}=VALUE")
            text = remaining.pop(0)
        try:
            is_text = key_name(key) in TEXT_FLAGS and text not in ("None", "null")
            flags[key] = text if is_text else read_value(text)
        except InputError as error:
            raise InputError(f"--{key}: {error}") from None
    return flags


def read_value(text: str) -> Any:
    """The value of a flag: YAML if it is a list, a mapping or quoted, else one word or number."""
    text = text.strip()
    if len(text) > MAX_BYTES:
        raise InputError(f"a value is longer than a config may be ({MAX_BYTES // 1024} KiB).")
    if re.fullmatch(r"\([^()]*,[^()]*\)", text):  # a tuple, as Python prints it
        text = f"[{text[1:-1]}]"
    try:
        # Anything else stays whole, so that a path may hold `#`, `: ` or `*`.
        return load_yaml(text).values if text.startswith(tuple("[{'\"")) else load_word(text)
    except ParseError as problem:
        shown = shown if len(shown := scrub(text)) <= 60 else f"{shown[:60]}..."
        raise InputError(f"cannot read the value {shown!r}: {problem.cause}.") from None
