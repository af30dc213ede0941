"""Hiding keys and tokens in what is shown or uploaded."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

HIDDEN = "<hidden>"

_SECRET_NAME = re.compile(
    r"(^|_)(token|secret|password|passwd|passphrase|credentials?|auth|authorization|apikey"
    r"|(api|access|private|license|account)_key)(_|$)"
)
_SECRET_IN_URL = re.compile(
    r"(?<=://)[^/\s@]+(?=@)|(?P<name>[?&][\w-]*(token|key|secret|password|sig|signature)=)[^&\s]+",
    re.IGNORECASE,
)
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
        if not isinstance(value, str):
            return value
        for secret in sorted(secrets, key=len, reverse=True):
            value = value.replace(secret, HIDDEN)
        return HIDDEN if named_secret else _SECRET_IN_URL.sub(rf"\g<name>{HIDDEN}", value)

    return clean(values, named_secret=False)


def _is_secret(name: Any) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|\W", "_", str(name)).lower()
    return bool(_SECRET_NAME.search(words))


def _secrets(values: Mapping[str, Any]) -> Iterator[str]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and _is_secret(name):
            yield value
