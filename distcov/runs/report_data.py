"""Run folders as the report reads them: plain data, of which nothing is imported or run."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from distcov.errors import InputError
from distcov.runs.charts import Chart
from distcov.runs.config_file import read_config
from distcov.runs.redaction import redact


@dataclass(frozen=True)
class SavedRun:
    folder: Path
    config: dict[str, Any]
    """Dotted keys and their values."""
    rows: list[dict[str, Any]]
    summary: dict[str, Any]
    charts: list[Chart]

    @property
    def status(self) -> str:
        return str(self.summary.get("status", "unfinished"))

    def curve(self, key: str, along: str = "round") -> tuple[list[float], list[float]]:
        """The values of `along` and of `key`, from the rows that have both."""
        rows = [row for row in self.rows if is_number(row.get(along)) and is_number(row.get(key))]
        return [row[along] for row in rows], [row[key] for row in rows]


def read_run(folder: Path) -> SavedRun:
    """Read a run, finished or not."""
    if not (folder / "config.yaml").is_file():
        raise InputError(f"{folder} is not a run folder: it has no config.yaml.")
    config = read_config(folder / "config.yaml").values

    def read(name: str, shape: Any, missing: str) -> Any:
        path = folder / name
        try:
            text = path.read_text(encoding="utf-8") if path.exists() else missing
            if path.suffix == ".jsonl":
                # What follows the last newline is a row that is still being written.
                text = f"[{','.join(filter(str.strip, text.split(chr(10))[:-1]))}]"
            return TypeAdapter(shape).validate_python(json.loads(text))
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read: {str(error).splitlines()[0]}") from error

    return SavedRun(
        folder,
        dotted(redact(config)),
        read("metrics.jsonl", list[dict[str, Any]], ""),
        redact(read("summary.json", dict[str, Any], "{}"), secrets_of=config),
        read("charts.json", list[Chart], "[]"),
    )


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


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
