"""Reading a config file, which is YAML or JSON."""

import io
import json
import re
from pathlib import Path

from distcov.config.yaml_text import ParseError, YamlDocument, load_yaml
from distcov.errors import InputError
from distcov.redaction import redact

MAX_BYTES = 256 * 1024

_PASTED_LINE = re.compile(r"^[ \t]*(?:```|//).*|^---\s*\Z", re.MULTILINE)
"""A code fence, a comment in JSON, or a closing `---`."""
_QUOTED_OR_GAP = re.compile(
    r"""(?<!\w)("(?:\\.|[^"\\\n])*"|'[^'\n]*')|(?<=\S)[ \t]+|^[ \t]+(?=#|$)|\xa0""", re.MULTILINE
)


def read_config(path: str | Path) -> YamlDocument:
    """The settings in a file of UTF-8, UTF-16 or UTF-32. Its comments may be in any encoding."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the config file {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than a config file may be ({MAX_BYTES // 1024} KiB).")
    text = io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), errors="replace").read()
    # The parser refuses even the tabs that do not indent. Web pages paste no-break spaces.
    text = _QUOTED_OR_GAP.sub(lambda match: match[1] or " " * len(match[0]), text)
    try:
        document = load_yaml(_PASTED_LINE.sub("", text))
    except ParseError as problem:
        redact(text.splitlines())  # the cause may quote one of the file's secrets
        raise InputError(f"{path}, line {problem.line}: {problem.cause}.") from None
    if not (isinstance(document.values, dict) and document.values):
        raise InputError(f"{path} holds no settings. Write them as `key: value`, one on a line.")
    return document
