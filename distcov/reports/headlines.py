"""Figures and settings as text, for the terminal, sweeps and reports."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from distcov.redaction import redact

LABELS = {
    "states_visited": "Cells visited",
    "entropy": "Entropy (nats)",
    "relaxation_from_below": "L∞ relaxation, estimated from below",
    "cells_in_data": "Cells in the data",
    "values_in_data": "Values in the data",
    "endings_in_data": "Episodes that have ended",
    "values_met": "Values met",
    "cells_met": "Cells met",
    "unseen": "Unseen share",
    "coverage.unseen": "Unseen share",
    "coverage.l1_coverage": "L1-Coverage, estimated",
    "coverage.coverability": "Coverability, estimated",
    "episodes_ended": "Episodes that end",
    "ended_share": "Share of episodes that end",
    "success_rate": "Share of episodes that end at their goal",
    "goals_reached": "Share of the members' own goals that they reach",
    "env_steps": "Steps",
    "mean_return": "Mean return",
    "planner/return": "Planner's return",
    "td_error": "TD error",
    "uniform.states_visited": "Cells of uniform play",
    "uniform.coverage.l1_coverage": "L1-Coverage of uniform play, estimated",
    "certificate.lower": "L1-Coverage, at least",
    "certificate.upper": "L1-Coverage, at most",
}
CAPTIONS = {
    "cells_in_data": "Cells that the steps of learning have visited so far.",
    "unseen": "The share of the members' next steps that would fall in cells which the data lacks.",
    "values_in_data": "Values of each coordinate that the steps of learning have met so far.",
    "endings_in_data": "Episodes of learning that reached a terminal state, such as an exit.",
    "states_visited": "Cells that the cover reaches in fresh episodes.",
    "entropy": "How evenly the cover spreads its visits over the cells.",
    "relaxation_from_below": (
        "What a planner finds against the cover. Lower is better; the true value is at least this."
    ),
    "planner/return": "What each new policy earns of the reward that it was planned for.",
}
LOGARITHMIC = {"relaxation_from_below"}
MAX_UNTRIED = 0.02
"""With a larger share of a table's pairs untried, its estimate of L1-Coverage means little."""
MIN_EPISODES = 20
"""Each episode plays one member, so a smaller sample mostly shows which members were drawn."""


class Headline(NamedTuple):
    label: str
    value: str
    uniform: str = ""
    """The same figure for uniform play, where there is one."""


def label_of(key: str) -> str:
    """The display label for a key of metrics.jsonl or summary.json."""
    return LABELS.get(key) or key[:1].upper() + key[1:].replace("_", " ")


def number(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def with_error(mean: float, error: float) -> str:
    """`mean ± error`, both rounded to the error's second significant digit."""
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{mean:,.{decimals}f} ± {error:,.{decimals}f}"


def duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def is_measured(summary: Mapping[str, Any]) -> bool:
    """Whether the cover and uniform play have enough fresh episodes to be compared."""
    return all(sample["measured_episodes"] >= MIN_EPISODES for sample in _samples(summary))


def _samples(summary: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The figures of the cover and of uniform play, if they give the size of their sample."""
    return [
        sample
        for sample in (summary, summary.get("uniform") or {})
        if "measured_episodes" in sample
    ]


def results(summary: dict[str, Any]) -> list[Headline]:
    """The headline results of a run."""
    uniform = summary.get("uniform") or {}
    keys, within = ["states_visited", "entropy"] if is_measured(summary) else [], ""
    if steps := summary.get("compared_steps"):  # where every level is new, so is every cell
        keys, within = ["values_met", "cells_met", "episodes_ended"], f" in {steps:,} steps"
    labels = {key: LABELS[key] + within for key in keys}
    keys = ["goals_reached", "relaxation_from_below", "mean_return", "success_rate", "ended_share"]
    labels |= {key: LABELS[key] for key in keys}
    found = [
        Headline(label, number(summary[key]), number(uniform.get(key)))
        for key, label in labels.items()
        if summary.get(key) is not None
    ]
    found += _coverage(summary)
    if certificate := summary.get("certificate"):
        worst = max(certificate, key=lambda bounds: bounds["upper"])
        where = "" if worst.get("step") is None else f", worst step ({worst['step']})"
        label = f"L1-Coverage at ε = {number(worst['epsilon'])}{where}"
        found.append(Headline(label, f"{number(worst['lower'])} to {number(worst['upper'])}"))
    return found


def _coverage(summary: dict[str, Any]) -> list[Headline]:
    coverage, found = summary.get("coverage") or {}, []
    if "l1_coverage" in coverage and coverage.get("untried", 0) <= MAX_UNTRIED:
        uniform = number(dotted(summary).get("uniform.coverage.l1_coverage"))
        found += [
            Headline(LABELS["coverage.l1_coverage"], number(coverage["l1_coverage"]), uniform),
            Headline(LABELS["coverage.coverability"], number(coverage["coverability"])),
        ]
    if "unseen" in coverage:
        found += [
            Headline(LABELS["cells_in_data"], number(summary.get("cells_in_data"))),
            Headline(LABELS["unseen"], f"{coverage['unseen']:.1%}"),
        ]
    return found


def cost(summary: dict[str, Any]) -> str:
    """The numbers of policies, episodes and steps, as a sentence."""
    too_few = ""
    if not is_measured(summary):
        fewest = min(sample["measured_episodes"] for sample in _samples(summary))
        too_few = f" A sample of {fewest} cannot rank the cover against uniform play."
    return (
        f"{counted(summary.get('members', 0), 'policy', 'policies')} from "
        f"{counted(summary.get('episodes', 0), 'episode')} "
        f"({counted(summary.get('env_steps', 0), 'step')}), "
        f"and {counted(summary.get('evaluation_episodes', 0), 'episode')} to evaluate.{too_few}"
    )


def dotted(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten nested dicts: {"a": {"b": 1}} becomes {"a.b": 1}."""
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
    value = redact({key: value})[key]
    if key not in ("env", "env.id", "algorithm", "algorithm.name", "planner", "planner.name"):
        return f"{key}={as_text(value)}"
    if not isinstance(value, dict):
        return as_text(value)
    settings = dotted(value).items()
    return " ".join(as_text(v) if k in ("name", "id") else phrase(k, v) for k, v in settings)
