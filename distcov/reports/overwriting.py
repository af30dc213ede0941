"""What a report may replace: only files that an earlier report wrote, and could write again."""

import logging
import re
from collections.abc import Mapping
from pathlib import Path

from distcov.errors import InputError
from distcov.reports.records import holds_run
from distcov.storage.folder import REPORT
from distcov.storage.records import holds_sweep

log = logging.getLogger(__name__)

_OWN_PAGE = re.compile(
    r'(?s)<!doctype html>.*<link rel="icon" href="data:,">\s*'
    r"<title>(?:Policy cover of |[\d,]+ runs? compared<)"
)
"""The start of a run's or a comparison's page, in every release. A solve's page differs."""
_HEAD_CHARACTERS, _OWN_COLUMNS = 2000, 4


def require_replaceable(page: Path, tables: Mapping[Path, str], subject: Path | None) -> None:
    """Refuse to write `page` and its CSV `tables` over anything else.

    `subject` is the folder that is reported on, if there is only one.
    """
    folder = page.parent
    is_reserved = page.name == REPORT and (holds_run(folder) or holds_sweep(folder))
    is_rebuilt = is_reserved and subject and subject.resolve() == folder.resolve()
    if page.exists() and not is_rebuilt:
        if is_reserved:
            raise _refusal(page, f"it is the report of {folder} itself")
        if not _OWN_PAGE.match(_head(page)):
            raise _refusal(page, "it is not a report that distcov could write again")
    for path, text in tables.items():
        if path.exists() and not (page.exists() and _columns(_head(path)) == _columns(text)):
            raise _refusal(path, f"it is not a table of the report {page.name}")
    if page.exists() and not is_rebuilt:
        log.warning("Replacing the earlier report %s.", page)


def _head(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(_HEAD_CHARACTERS)


def _columns(table: str) -> list[str]:
    """The header of a CSV table. For the runs' table, only the columns that every one has."""
    columns = table.partition("\n")[0].strip().split(",")
    return columns[:_OWN_COLUMNS] if columns[0] == "run" else columns


def _refusal(path: Path, why: str) -> InputError:
    return InputError(f"{path} would be overwritten, and {why}. Choose another --out.")
