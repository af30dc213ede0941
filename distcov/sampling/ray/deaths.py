"""A short explanation of an actor's death. Ray's own message only lists possible causes."""

import os
import re
from pathlib import Path

_LAST_LINES = 10
_LAST_BYTES = 2**14
# Ray's markers, native frames and log lines, and the frames that called the user's code.
_NOISE = re.compile(
    r":\w+:|\*\*\*|PC:|\s+@|\[\d{4}-|Extension modules|$|  File .*/(ray|distcov/(envs|sampling))/"
)


def cause_of_death(error: Exception, log: str | None) -> str:
    """`log` names the actor's standard error, which we can read if it ran on this machine."""
    account = str(error).strip().splitlines()[-1]
    if "node has died" in str(error):
        account = "its node died."
    elif "connection error code" in account or "unavailable" in account:
        account = "its process died: it crashed, was killed, or ran out of memory."
    if lines := _last_lines(log):
        account += "\n    ".join([" Its last output:", *lines])
    return account


def _last_lines(log: str | None) -> list[str]:
    if log is None or not Path(log).is_file():
        return []
    with Path(log).open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _LAST_BYTES))
        lines = file.read().decode(errors="replace").splitlines()
    return [line for line in lines if not _NOISE.match(line)][-_LAST_LINES:]
