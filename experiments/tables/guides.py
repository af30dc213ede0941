"""The tables of the guides and the README."""

from statistics import mean

from experiments.studies.ordinary import STEPS as ORDINARY_STEPS
from experiments.tables.rows import Rows, average, each, flag, runs, span, table, values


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


def pixels() -> str:
    noisy = "--env.kwargs.noisy"
    return table(
        "Pictures | Bins | Squares | Attempts that reach a goal | Cover, MB | Experience, MB",
        {"Plain": runs("pixels", without=noisy), "With noise": runs("pixels", noisy)},
        lambda rows: [
            *(average(rows, figure, ".0%") for figure in ("bins", "squares", "arrive")),
            *(average(rows, figure, ".0f") for figure in ("cover MB", "experience MB")),
        ],
    )


def levels() -> str:
    names = "KeyCorridorS3R3", "DoorKey-8x8", "UnlockPickup", "ObstructedMaze-1Dlhb", "MultiRoom-N6"
    return table(
        "Level | Steps | Levels finished | Return",
        {name: runs("levels", name) for name in names},
        lambda rows: [
            flag(rows, "steps"),
            each(rows, "solved", ".1%"),
            each(rows, "return", ".2f"),
        ],
    )


def explorers() -> str:
    return table(
        "Explorer | Levels finished while exploring",
        {
            "The default": runs("levels", "KeyCorridor"),
            "PPO with E3B": runs("levels_baseline"),
            "Uniform play": runs("levels", "KeyCorridor", "--algorithm=uniform"),
        },
        lambda rows: [span(rows, "finished while exploring", ",.0f")],
    )


def wrappers() -> str:
    arms = {"`Bonus`": "bonus", "None": "plain", "`RollIn`": "roll-in"}
    cases = {name: runs("roll_in", case=arm, without="--steps") for name, arm in arms.items()}
    return table(
        "Wrapper | Flags reached, of 20 | Further steps, for roll-ins",
        cases | {"`RollIn`, with `--steps=300000`": runs("roll_in", "--steps=300000")},
        lambda rows: [each(rows, "flags reached", ".0f"), average(rows, "roll-in steps", ",.0f")],
    )


def downstream() -> str:
    tasks = {
        "Taxi, horizon 20: the exact return, at best 7.93": "taxi",
        "The lock, horizon 25: the return, at best 1": "lock",
        "MountainCar: the share of episodes that reach the flag": "mountaincar",
        "FrozenLake8x8: the worst gap to the optimum, of 20 goal rewards": "goals",
    }
    return table(
        "Task | The cover's data | Uniform data",
        {name: sides("downstream", task, "cover", "uniform") for name, task in tasks.items()},
        lambda rows: [each([row], "result", ".3g") for row in rows],
    )


def sides(study: str, task: str, *players: str) -> Rows:
    return [row for player in players for row in runs(study, case=f"{task}, {player}")]


def actors() -> str:
    return table(
        "Actors | Seconds | Against the simulator",
        {row["actors"]: [row] for row in runs("actor_scaling")},
        lambda rows: [each(rows, "seconds", ".0f"), each(rows, "speed-up", ".1f")],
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
| [Mazes](docs/guides/mazes.md#results) | 100,000 steps visit {:.0%} of a 10 × 10 maze, and \
uniform play's {:.0%}. From those steps, {:.0%} of attempts reach a goal. |
| [MiniGrid](docs/guides/levels.md#minigrid) | After 600,000 steps, with a new level in each \
episode and a partial view, `solve` finishes {:.1%} of unseen KeyCorridorS3R3 levels. |
| [Pixels](docs/guides/pixels.md#results) | From 64 × 64 pictures of the maze, \
100,000 steps visit {:.0%}, and {:.0%} of attempts reach a goal. |
| [Goals](docs/guides/goals.md#results) | One policy reaches {:.0%} of FetchPush's goals after \
300,000 steps, and {:.0%} of FetchPickAndPlace's after 500,000. |
| [DeepMind Control](docs/guides/bodies.md#results) | From 500,000 steps, the walker's walk scores \
{:.0f} of 1,000. From uniform play it scores {:.0f}. |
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
        *((runs("pixels", without="noisy"), figure) for figure in ("bins", "arrive")),
        *((runs("goals", name), "goals reached") for name in ("FetchPush", "FetchPickAndPlace")),
        (runs("control", "walker"), "walk"),
        (runs("control", "walker", uniform), "walk"),
        *((lake, figure) for figure in ("cover", "estimate", "coverability", "uniform")),
    ]
    return HEADLINES.format(*(mean(values(*figure)) for figure in figures))


def ordinary() -> str:
    return table(
        "Task | Steps | Uniform play | Returns | Mean",
        {task: runs("ordinary", case=task) for task in ORDINARY_STEPS},
        lambda rows: [
            f"{ORDINARY_STEPS[rows[0]['case']]:,}",
            average(rows, "uniform", ",.1f"),
            each(rows, "return", ",.1f"),
            average(rows, "return", ",.1f"),
        ],
    )
