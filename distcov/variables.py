"""`${NAME}` in a setting: the environment variable of that name, whose value is never saved."""

import operator
import os
import re
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel

from distcov.errors import InputError
from distcov.redaction import HIDDEN, VARIABLE, remember

Value = TypeVar("Value")

_WITHIN_TEXT = re.compile(r"\$(\$?)\{([A-Z_][A-Z0-9_]*)\}")
"""Names in lower case are left to the templates of the user's own code."""


def reveal(value: Value, key: str) -> Value:
    """The setting `key` with each `${NAME}` replaced. A value without one is not copied."""
    return _revealed(value, key, set())


def expand(text: str, key: str, *, is_private: bool = True) -> str:
    """`text` with each `${NAME}` replaced. `$${NAME}` is that text itself."""

    def value_of(name: str) -> str:
        if name not in os.environ:
            raise InputError(f"{key} has ${{{name}}}, but that environment variable is not set")
        if is_private:
            remember(os.environ[name], f"${{{name}}}")
        return os.environ[name]

    if whole := VARIABLE.fullmatch(text):
        return value_of(whole[1])
    return _WITHIN_TEXT.sub(lambda match: match[0][1:] if match[1] else value_of(match[2]), text)


def variables_in(values: Any) -> dict[str, str]:
    """The environment variables that these settings refer to, if they are set."""
    return {name: os.environ[name] for name in VARIABLE.findall(str(values)) if name in os.environ}


def _not_saved(key: str) -> InputError:
    flag, *in_list = re.split(r"\.\d+(?:\.|$)", key)  # a flag cannot set one item of a list
    again = f" Or give it again: --{flag}={'[THE WHOLE LIST]' if in_list else 'VALUE'}"
    return InputError(
        f"{key} held a secret, which was not saved. In config.yaml, or a sweep's sweep.json, "
        f"write ${{NAME}} for {HIDDEN}, and set the environment variable NAME."
        + (again if key.startswith("env.") else "")
    )


def _revealed(value: Any, key: str, within: set[int]) -> Any:
    if isinstance(value, str):
        if HIDDEN in value:
            raise _not_saved(key)
        return expand(value, key) if "${" in value else value
    if id(value) in within:  # it was given from Python, and contains itself
        return value
    within = within | {id(value)}
    if isinstance(value, BaseModel):
        fields = {name: _revealed(item, f"{key}.{name}", within) for name, item in value}
        changed = {name: new for name, new in fields.items() if new is not getattr(value, name)}
        return value.model_copy(update=changed) if changed else value
    if isinstance(value, Mapping):
        old = [*value, *value.values()]
        names = [_revealed(name, key, within) for name in value]
        items = [_revealed(item, f"{key}.{name}", within) for name, item in value.items()]
        is_same = all(map(operator.is_, [*names, *items], old))
        return value if is_same else dict(zip(names, items, strict=True))
    if isinstance(value, list | tuple):
        items = [_revealed(item, f"{key}.{index}", within) for index, item in enumerate(value)]
        if not all(map(operator.is_, items, value)):
            return getattr(value, "_make", type(value))(items)
    return value
