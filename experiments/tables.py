"""Writes the tables of the docs and the README from `results/`: python -m experiments.tables"""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import mean

from experiments.record import read

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- experiments/tables\.py: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)

Rows = list[dict[str, str]]


def runs(study: str, *wanted: str, without: str = "--algorithm") -> Rows:
    """The rows whose flags have all the words that are `wanted`."""
    found = [row for row in read(study) if all(word in row["flags"] for word in wanted)]
    is_wanted = any(without in word for word in wanted)
    found = [row for row in found if is_wanted or without not in row["flags"]]
    if not found:
        raise LookupError(f"results/{study}.csv has no run with {' '.join(wanted)}")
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
        seeds = ", ".join(row["seed"] for row in rows)
        lines.append(f"| {' | '.join([name, seeds, *cells(rows)])} |")
    machines = sorted({row["machine"] for rows in cases.values() for row in rows})
    return "\n".join([*lines, "", f"Measured on: {'; '.join(machines)}.", ""])


def l1_coverage() -> str:
    names = "FrozenLake8x8-v1", "FrozenLake-v1", "CliffWalking-v1"
    return table(
        "Environment | Horizon | Steps | Coverability | Uniform play | The cover | Its estimate",
        {name: runs("l1_coverage", "table", name) for name in names},
        lambda rows: [
            flag(rows, "horizon"),
            flag(rows, "steps"),
            *(
                span(rows, figure, ",.2f")
                for figure in ("coverability", "uniform", "cover", "estimate")
            ),
        ],
    )


def unseen() -> str:
    names = "distcov/Maze-v0", "Acrobot-v1", "envpool:MiniGrid-DoorKey-8x8-v0"
    return table(
        "Environment | Steps | Episodes | Unseen in them | The estimate",
        {name: runs("l1_coverage", "unseen", name) for name in names},
        lambda rows: [
            *(flag(rows, name) for name in ("steps", "episodes")),
            *(each(rows, figure, ".1%") for figure in ("unseen", "estimate")),
        ],
    )


def squares() -> str:
    return table(
        "Cover | The rarest square | Seconds of the run | Of its last round",
        {
            "Refined": runs("l1_coverage", "squares"),
            "`--algorithm.cover=explorers`": runs("l1_coverage", "squares", "--algorithm.cover"),
        },
        lambda rows: [
            each(rows, "rarest", ".2%"),
            *(each(rows, figure, ".1f") for figure in ("seconds", "seconds of the last round")),
        ],
    )


def mazes() -> str:
    return table(
        "Explorer | Bins | Squares | Attempts that reach a goal",
        {"The default": runs("mazes"), "Uniform play": runs("mazes", "--algorithm=uniform")},
        lambda rows: [average(rows, figure, ".0%") for figure in ("bins", "squares", "arrive")],
    )


def levels() -> str:
    return table(
        "Level | Steps | Levels finished | Return",
        {name: runs("levels", name) for name in ("KeyCorridorS3R3", "DoorKey-8x8")},
        lambda rows: [
            flag(rows, "steps"),
            each(rows, "solved", ".1%"),
            each(rows, "return", ".2f"),
        ],
    )


def goals() -> str:
    names = "FetchPush-v4", "PointMaze_Large-v3", "FetchPickAndPlace-v4"
    return table(
        "Environment | Steps | Goals reached | Mean",
        {name: runs("goals", name) for name in names},
        lambda rows: [
            flag(rows, "steps"),
            *(form(rows, "goals reached", ".1%") for form in (each, average)),
        ],
    )


def bodies() -> str:
    tasks, cases = ("stand", "walk", "run", "backward"), {}
    for body in "walker", "cheetah":
        cases[body.title()] = runs("control", body)
        cases[f"{body.title()}, uniform play"] = runs("control", body, "--algorithm=uniform")
    return table(
        "Data | Stand | Walk | Run | Run backward",
        cases,
        lambda rows: [each(rows, task, ".0f") for task in tasks],
    )


HEADLINES = """\
| | Result |
|---|---|
| [Mazes](docs/guides/mazes.md#mazes) | 100,000 steps visit {:.0%} of a 10 × 10 maze, and uniform \
play's {:.0%}. From those steps, {:.0%} of attempts reach a goal. |
| [MiniGrid](docs/guides/levels.md#minigrid) | After 600,000 steps, with a new level in each \
episode and a partial view, `solve` finishes {:.0%} of unseen KeyCorridorS3R3 levels. |
| [Goals](docs/guides/goals.md#results) | One policy reaches {:.0%} of FetchPush's goals after \
300,000 steps, and {:.0%} of FetchPickAndPlace's after 500,000. |
| [DeepMind Control](docs/guides/bodies.md#results) | From 500,000 steps, the walker's walk scores \
{:.0f} of 1,000 on one seed. From uniform play it scores {:.0f}. |
| [L1-Coverage](docs/guides/coverage.md#measured) | With FrozenLake8x8's table hidden, the cover \
has {:.1f} and estimates {:.1f}. Lower is better: {:.1f} is attainable, and uniform play has \
{:.0f}. |
"""


def headlines() -> str:
    lake, uniform = runs("l1_coverage", "table", "FrozenLake8x8"), "--algorithm=uniform"
    figures = [
        (runs("mazes"), "bins"),
        (runs("mazes", uniform), "bins"),
        (runs("mazes"), "arrive"),
        (runs("levels", "KeyCorridor"), "solved"),
        *((runs("goals", name), "goals reached") for name in ("FetchPush", "FetchPickAndPlace")),
        (runs("control", "walker"), "walk"),
        (runs("control", "walker", uniform), "walk"),
        *((lake, figure) for figure in ("cover", "estimate", "coverability", "uniform")),
    ]
    return HEADLINES.format(*(mean(values(*figure)) for figure in figures))


TABLES = l1_coverage, unseen, squares, mazes, levels, goals, bodies, headlines


def pages() -> dict[Path, str]:
    """Each page, as it should be."""
    by_name = {make.__name__.replace("_", " "): make for make in TABLES}
    return {
        page: BLOCK.sub(
            lambda found: f"{found[1]}\n{by_name[found[2]]()}\n{found[3]}", page.read_text("utf-8")
        )
        for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
