"""Settings as text: their dotted keys, and the labels that sweeps and reports give to runs."""

import json
from typing import Any

from distcov.redaction import redact


def dotted(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= dotted(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def as_text(value: Any) -> str:
    """A setting's value as it would be typed."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def phrase(key: str, value: Any) -> str:
    """A setting as part of a label. Names, such as an algorithm's, appear without their key."""
    if key not in ("env", "env.id", "algorithm", "algorithm.name", "planner", "planner.name"):
        return f"{key}={as_text(redact({key: value})[key])}"
    if not isinstance(value, dict):
        return as_text(value)
    settings = dotted(redact(value)).items()
    return " ".join(as_text(v) if k in ("name", "id") else phrase(k, v) for k, v in settings)
