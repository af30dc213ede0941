"""Reading config files in any common encoding."""

import json
import logging
import re
from pathlib import Path
from typing import Any, NamedTuple

from distcov.config.yaml_text import ParseError, Reader
from distcov.errors import InputError
from distcov.redaction import redact

logger = logging.getLogger(__name__)

MAX_BYTES = 256 * 1024

_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_QUOTED_OR_GAP = re.compile(
    r"""(?<!\w)("(?:\\.|[^"\\\n])*"|'[^'\n]*')|(?<=\S)[ \t]+|^[ \t]+(?=#|$)|\xa0""", re.MULTILINE
)


class ConfigFile(NamedTuple):
    values: dict[str, Any]
    lines: dict[str, int]
    """The line of each dotted key, in lower case."""


def read_config(path: str | Path) -> ConfigFile:
    """Read a YAML or JSON file of settings, in any common encoding."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the config file {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than a config file may be ({MAX_BYTES // 1024} KiB).")
    try:
        reader = Reader(_decode(data, path))
        values = reader.document()
        if values is None or values == {}:
            raise ParseError(1, "the file is empty. It needs settings, such as `env: CartPole-v1`")
        if not isinstance(values, dict):
            raise ParseError(reader.first_line, "settings are written `key: value`, one on a line")
    except ParseError as problem:
        redact(data.decode(errors="replace").splitlines())  # the cause may quote one of its secrets
        raise InputError(f"{path}, line {problem.line}: {problem.cause}.") from None
    return ConfigFile(values, reader.lines)


def _decode(data: bytes, path: str | Path) -> str:
    encoding = json.detect_encoding(data)  # by its byte order mark, or else by its zero bytes
    try:
        text = data.decode(encoding, "surrogateescape" if "utf-8" in encoding else "strict")
    except UnicodeDecodeError as error:
        raise ParseError(1, f"this begins as {encoding} text, but is not: {error.reason}") from None
    lines = re.split(r"\r\r?\n|\r|\n", text.lstrip("\ufeff").rstrip("\x1a"))
    for index, line in enumerate(lines):
        if _NOT_UTF8.search(line):
            lines[index] = _from_windows(line, index + 1, path)
        if line.lstrip().startswith(("```", "//")):  # a pasted code fence, or a comment in JSON
            lines[index] = ""
    # The parser refuses even the tabs that do not indent. Web pages paste no-break spaces.
    return _QUOTED_OR_GAP.sub(lambda match: match[1] or " " * len(match[0]), "\n".join(lines))


def _from_windows(line: str, number: int, path: str | Path) -> str:
    """Read the bytes that are not UTF-8 as Windows-1252. That is a guess, so it warns."""
    try:
        text = _NOT_UTF8.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252"), line)
    except UnicodeDecodeError:
        raise ParseError(number, "this is not text in UTF-8, UTF-16 or Windows-1252") from None
    if _NOT_UTF8.search(line.partition("#")[0]):
        shown = redact(text.strip())
        logger.warning("%s, line %d is not UTF-8. Read as Windows-1252: %r", path, number, shown)
    return text
