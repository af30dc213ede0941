"""What the other findings say of two questions: is the data enough, and is the cover any good?"""

from collections.abc import Mapping
from typing import Any

from distcov.algorithms.uniform import Uniform
from distcov.reports.assessments import Findings, Finished
from distcov.reports.headlines import MOST_UNTRIED, counted, number

LATE = 0.2
"""The share of the steps whose finds show the trend."""
FEW_UNSEEN, FEW_FINDS = 0.01, 0.02
"""Of the cover's steps, and of the cells. Below both, exploration has levelled off."""
BETTER_COVERAGE, BETTER_ENTROPY = 0.9, 0.02
"""A factor, and nats: the least that counts as better than uniform play."""


def assess(finished: Finished) -> Findings:
    found, tally = finished.found, finished.tally
    # A refined cover seeks the edge of the data, as the later explorers do.
    figures = tally.figures(found.get("explorers_weight", 1) < 1) if tally else {}
    coverage, summary, advice = dict(found.get("coverage", {})), dict[str, Any](), []
    if tally and figures:
        coverage["unseen"], summary["cells_in_data"] = figures["unseen"], figures["cells_in_data"]
        advice.append(_advice(int(figures["cells_in_data"]), tally.growth(LATE), figures["unseen"]))
    if (untried := coverage.get("untried", 0)) > MOST_UNTRIED:
        advice.append(
            f"{untried:.0%} of the table's pairs of cell and action are untried, which is too many "
            "for the estimate of L1-Coverage to mean much."
        )
    if coverage:
        summary |= {"coverage": coverage, "advice": " ".join(advice)}
    warnings = []
    if not isinstance(finished.setup.config.algorithm, Uniform) and (how := _no_better(found)):
        warnings.append(
            f"The cover is no better than uniform play: {how}. Either uniform play covers this "
            "environment, or learning needs more --steps or another --algorithm."
        )
    return Findings(summary, warnings=warnings)


def _advice(cells: int, finds: int, unseen: float) -> str:
    facts = (
        f"the last fifth of the steps found {finds:,} of the {counted(cells, 'cell')}, and about "
        f"{unseen:.1%} of the cover's next steps would fall in new ones."
    )
    if unseen < FEW_UNSEEN and finds <= FEW_FINDS * cells:
        return f"More steps would probably add little: {facts}"
    return f"More steps would find more: {facts}"


def _no_better(found: Mapping[str, Any]) -> str:
    """How the two compare, unless one of the run's measures shows the cover to be better."""
    uniform, coverage, ties = found.get("uniform", {}), found.get("coverage", {}), []

    def tie(label: str, ours: float, theirs: float) -> None:
        ties.append(f"{label} is {number(ours)} against {number(theirs)}")

    if "values_met" in found:  # where every level is new, so is every cell
        return ""
    if coverage.get("untried", 1) <= MOST_UNTRIED:
        ours, theirs = coverage["l1_coverage"], uniform["coverage"]["l1_coverage"]
        if ours < BETTER_COVERAGE * theirs:
            return ""
        tie("its estimated L1-Coverage", ours, theirs)
    if "entropy" in found and "entropy" in uniform:
        ours, theirs = found["states_visited"], uniform["states_visited"]
        if ours > theirs or found["entropy"] > uniform["entropy"] + BETTER_ENTROPY:
            return ""
        tie("its count of cells in equal steps", ours, theirs)
    elif "cells_met" in found:
        if found["cells_met"] > uniform["cells_met"]:
            return ""
        tie("its count of cells in equal steps", found["cells_met"], uniform["cells_met"])
    return ", and ".join(ties)
