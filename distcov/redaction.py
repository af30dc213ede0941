"""Hiding keys and tokens in what is saved, shown or uploaded."""

import operator
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from distcov.errors import InputError

HIDDEN = "<hidden>"

_SECRET_NAME = re.compile(
    r"(^|_)(token|secret|password|passwd|passphrase|credentials?|auth|authorization|apikey"
    r"|(api|access|private|license|account)_key)(_|$)"
)
_SECRET_IN_URL = re.compile(
    r"(?<=://)[^/\s@]+(?=@)|(?P<name>[?&][\w-]*(token|key|secret|password|sig|signature)=)[^&\s]+",
    re.IGNORECASE,
)
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SHORTEST_SECRET = 8  # a shorter value turns up in harmless text by chance


def redact(values: Mapping[str, Any], secrets_of: Mapping[str, Any] | None = None) -> Any:
    """A copy of `values` without the text under names such as `api_key`, or the passwords in URLs.

    Such text is also hidden wherever else it is quoted, as is that of `secrets_of` and of the
    process's environment.
    """
    secrets = {
        secret
        for source in (values, secrets_of or {}, os.environ)
        for secret in _secrets(source)
        if len(secret) >= _SHORTEST_SECRET
    }

    def clean(value: Any, named_secret: bool) -> Any:
        if isinstance(value, Mapping):
            return {k: clean(v, named_secret or _is_secret(k)) for k, v in value.items()}
        if isinstance(value, list | tuple):
            return [clean(item, named_secret) for item in value]
        if not isinstance(value, str) or _VARIABLE.fullmatch(value):
            return value
        for secret in sorted(secrets, key=len, reverse=True):
            value = value.replace(secret, HIDDEN)
        return HIDDEN if named_secret else _SECRET_IN_URL.sub(rf"\g<name>{HIDDEN}", value)

    return clean(values, named_secret=False)


def reveal(value: Any, key: str) -> Any:
    """`value`, with each text of the form `${NAME}` replaced by that environment variable."""
    if isinstance(value, Mapping):
        items = {name: reveal(item, f"{key}.{name}") for name, item in value.items()}
        same = all(items[name] is item for name, item in value.items())
        return value if same else items  # which keeps its type, as for a Dict space
    if type(value) in (list, tuple):
        revealed = type(value)(reveal(item, key) for item in value)
        return value if all(map(operator.is_, revealed, value)) else revealed
    if isinstance(value, str) and HIDDEN in value:
        raise InputError(
            f"{key} held a secret, which was not saved. In the config, write ${{NAME}} in its "
            "place, and set the environment variable NAME."
        )
    if isinstance(value, str) and (variable := _VARIABLE.fullmatch(value)):
        if variable[1] not in os.environ:
            raise InputError(f"{key} is {value}, but that environment variable is not set")
        return os.environ[variable[1]]
    return value


def _is_secret(name: Any) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|\W", "_", str(name)).lower()
    return bool(_SECRET_NAME.search(words))


def _secrets(values: Mapping[str, Any]) -> Iterator[str]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and _is_secret(name):
            yield value


def without_secrets(values: dict[str, Any]) -> dict[str, Any]:
    """`RunConfig.values` with `env.kwargs` redacted, for saving."""
    return values | {"env": values["env"] | {"kwargs": redact(values["env"]["kwargs"])}}
