"""From the rows of `results/` to the cells of a Markdown table."""

import re
from collections.abc import Callable, Iterable
from statistics import mean

from experiments.record import read

Rows = list[dict[str, str]]


def runs(study: str, *wanted: str, case: str | None = None, without: str = "--algorithm") -> Rows:
    """The rows of `case` whose flags have all the words that are `wanted`."""
    found = [row for row in read(study) if all(word in row["flags"] for word in wanted)]
    found = [row for row in found if case in (None, row["case"])]
    is_wanted = any(without in word for word in wanted)
    found = [row for row in found if is_wanted or without not in row["flags"]]
    if not found:
        raise LookupError(f"results/{study}.csv has no run with {wanted} of the case {case}")
    return found


def values(rows: Rows, figure: str) -> list[float]:
    return [float(row[figure]) for row in rows if row.get(figure)]


def average(rows: Rows, figure: str, form: str) -> str:
    return format(mean(found), form) if (found := values(rows, figure)) else ""


def each(rows: Rows, figure: str, form: str) -> str:
    return ", ".join(format(value, form) for value in values(rows, figure))


def span(rows: Rows, figure: str, form: str) -> str:
    ends = (format(end(values(rows, figure)), form) for end in (min, max))
    return " to ".join(dict.fromkeys(ends))


def flag(rows: Rows, name: str) -> str:
    return f"{int(re.findall(f'--{name}=([0-9]+)', rows[0]['flags'])[0]):,}"


def table(header: str, cases: dict[str, Rows], cells: Callable[[Rows], Iterable[str]]) -> str:
    """A line for each case, with its seeds, and below them the machines."""
    columns = header.split(" | ")
    lines = [
        f"| {columns[0]} | Seeds | {' | '.join(columns[1:])} |",
        "|---|---|" + "--:|" * (len(columns) - 1),
    ]
    for name, rows in cases.items():
        seeds = list(dict.fromkeys(row["seed"] for row in rows))
        is_run = len(seeds) > 3 and seeds == list(map(str, range(len(seeds))))
        listed = f"0 to {seeds[-1]}" if is_run else ", ".join(seeds)
        lines.append(f"| {' | '.join([name, listed, *cells(rows)])} |")
    machines = sorted({row["machine"] for rows in cases.values() for row in rows})
    return "\n".join([*lines, "", f"Measured on: {'; '.join(machines)}.", ""])
