"""The tables of the pages on the paper."""

import math

from distcov.reports.groups import SampleMean
from experiments.tables.rows import Rows, average, each, runs, span, table, values

SMOOTHED = "MaxEnt, σ = 1e-4"


def shown(estimate: SampleMean | None) -> str:
    if estimate is None:
        return ""
    digits = 2 if estimate.mean < 10 else 1 if estimate.mean < 200 else 0
    return " ± ".join(f"{value:,.{digits}f}" for value in estimate[:2] if value is not None)


def ratio(top: SampleMean, bottom: SampleMean) -> SampleMean:
    """Of two means, with the standard error to first order, taking them as independent."""
    mean = top.mean / bottom.mean
    if top.error is None or bottom.error is None:
        return SampleMean(mean, None, top.runs)
    return SampleMean(mean, math.hypot(top.error, mean * bottom.error) / bottom.mean, top.runs)


def estimate(rows: Rows, figure: str) -> SampleMean:
    return SampleMean.of(values(rows, figure))


def _figures(name: str) -> str:
    methods = "L1", "MaxEnt", "Uniform"
    measures = "states_visited", "entropy", "relaxation_from_below"
    return table(
        "Method | Cells visited | Entropy | L∞ relaxation, from below",
        {each: runs("paper", "figures", case=f"{name}: {each}") for each in methods},
        lambda rows: [shown(estimate(rows, measure)) for measure in measures],
    )


def paper_mountaincar() -> str:
    return _figures("mountaincar")


def paper_pendulum() -> str:
    return _figures("pendulum")


def fair() -> str:
    arenas = {
        "reinforce, 12 × 11": {
            "L1": "mountaincar: L1",
            SMOOTHED: f"smoothed: {SMOOTHED}",
            "MaxEnt": "mountaincar: MaxEnt",
        },
        "reinforce, 48 × 44": {name: f"fine: {name}" for name in ("L1", SMOOTHED)},
        **{
            f"ppo, {x} × {y}": {
                name: f"ppo: {name}, cells.bins=[{x}, {y}]" for name in ("L1", SMOOTHED)
            }
            for x, y in ((12, 11), (48, 44))
        },
    }
    cases = {}
    for arena, methods in arenas.items():
        found = {name: runs("paper", "fair", case=case) for name, case in methods.items()}
        found["uniform play, as many steps"] = [
            row | {key: row[f"uniform.{key}"] for key in ("states_visited", "entropy")}
            for row in found["L1"]
        ]
        leader = estimate(found["L1"], "states_visited")
        for name, rows in found.items():
            lead = "" if name == "L1" else shown(ratio(leader, estimate(rows, "states_visited")))
            cases[f"{arena}: {name}"] = [row | {"lead": lead} for row in rows]
    return table(
        "Planner, grid and method | Cells visited | L1 ÷ method | Entropy",
        cases,
        lambda rows: [
            shown(estimate(rows, "states_visited")),
            rows[0]["lead"],
            shown(estimate(rows, "entropy")),
        ],
    )


def cells() -> str:
    return table(
        "Preset | Cells",
        {"`mountaincar`": runs("cover_cells", case="mountaincar")},
        lambda rows: [each(rows, "cells", ".0f")],
    )


def certificates() -> str:
    last = ("horizon", ".0f"), ("coverability", ".2f"), ("lower", ".2f"), ("upper", ".2f")
    worst = ("worst upper / coverability", ".3f"), ("worst upper / lower", ".2f")
    return table(
        "Environment | Horizon | C∞, last step | Lower bound | Upper bound | Members | "
        "Upper ÷ C∞, worst step | Upper ÷ lower, worst step",
        {row["case"]: [row] for row in runs("certificates")},
        lambda rows: [each(rows, *column) for column in (*last, ("members", ",.0f"), *worst)],
    )


def codex() -> str:
    measures = {
        "DeepSea, N = 30: pairs tried, of 930": "deepsea",
        "The same with CODEX.R: the greedy return, at best 0.99": "deepsea-r",
        "FrozenLake8x8, horizon 30: the certificate ÷ C∞, at the worst step": "frozenlake",
        "MountainCar: cells, of [about 111](algorithm-1.md#results)": "mountaincar",
    }
    return table(
        "Measure | Result | Real episodes",
        {name: runs("codex", case=case) for name, case in measures.items()},
        lambda rows: [span(rows, "result", ".3g"), span(rows, "episodes", ",.0f")],
    )


def lock() -> str:
    return table(
        "Method | Best member alive at the last step | Objective ÷ true | Episodes",
        {f"`{name}`": runs("lock", case=name) for name in ("codex_w", "uniform")},
        lambda rows: [
            span(rows, "alive", ".3g"),
            span(rows, "objective / true", ".2f"),
            span(rows, "episodes", ",.0f"),
        ],
    )


def weight_error() -> str:
    found = runs("codex_w_exact", case="error")
    sizes = [name for name in found[0] if name.startswith("n = ")]
    return table(
        " | ".join(["Class", *sizes]),
        {"`tabular`": found},
        lambda rows: [average(rows, size, ".1e") for size in sizes],
    )


def low_rank() -> str:
    players = {
        "`codex_w`, states as numbers": "codex_w, numbers",
        "`codex_w`, states as vectors": "codex_w, vectors",
        "Algorithm 2, true weights": "true weights",
        "`uniform`": "uniform",
    }
    return table(
        "Method | Lower bound | Upper bound",
        {name: runs("codex_w_exact", case=case) for name, case in players.items()},
        lambda rows: [each(rows, side, ".2f") for side in ("lower", "upper")],
    )
