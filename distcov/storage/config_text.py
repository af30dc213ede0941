"""Writing `config.yaml`."""

import io
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.representer import SafeRepresenter
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from distcov.errors import InputError

_CONSTANTS = ("true", "false", "null", "none", "nan", "infinity")
"""Words that must be quoted to stay text."""


def dump_config(values: dict[str, Any]) -> str:
    """YAML that `read_config` reads back as `values`, with tuples as lists and paths as text."""
    yaml, text = YAML(), io.StringIO()
    yaml.width = 2**30  # ruamel.yaml breaks a long text in ways that do not read back
    yaml.representer.ignore_aliases = lambda _: True
    yaml.representer.add_representer(type(None), SafeRepresenter.represent_none)
    yaml.dump(_dumpable(values, yaml), text)
    return text.getvalue()


def _dumpable(value: Any, yaml: YAML) -> Any:
    if isinstance(value, dict):
        return {_dumpable(key, yaml): _dumpable(item, yaml) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _dumpable(value.tolist(), yaml)
    if isinstance(value, list | tuple):
        items = yaml.seq([_dumpable(item, yaml) for item in value])
        if not any(isinstance(item, dict) for item in value):
            items.fa.set_flow_style()
        return items
    if isinstance(value, str | Path):
        text = str(value)
        is_word = re.fullmatch(r"[A-Za-z_/][\w./-]*(?::[\w./-]+)?", text)
        safe = is_word and text.lower() not in _CONSTANTS
        return text if safe else DoubleQuotedScalarString(text)
    if value is None or isinstance(value, bool | int | float):
        return value
    raise InputError(f"a config holds only text, numbers, lists and mappings, not {value!r}.")
