"""What the other findings say of two questions: is the data enough, and is the cover any good?"""

from collections.abc import Mapping
from typing import Any

from distcov.algorithms.assessment import Findings
from distcov.reports.assessments import Finished
from distcov.reports.headlines import MAX_UNTRIED, MIN_EPISODES, counted, is_measured, number
from distcov.reports.tally import Tally

LATE = 0.2
"""The share of the steps whose finds show the trend."""
FEW_UNSEEN, FEW_FINDS = 0.01, 0.02
"""Exploration has levelled off below these shares: of unseen steps, and of cells found late."""
BETTER_COVERAGE, BETTER_ENTROPY = 0.9, 0.02
"""A factor, and nats: the least that counts as better than uniform play."""
LEVELLED_EPISODES = round(1 / FEW_UNSEEN)
"""With fewer episodes, that none of them found much says little of the next."""


def assess(finished: Finished) -> Findings:
    found, tally = finished.found, finished.tally
    # A refined cover seeks the edge of the data, as the later explorers do.
    figures = tally.figures(found.get("explorers_weight", 1) < 1) if tally else {}
    coverage, summary = dict(found.get("coverage", {})), dict[str, Any]()
    how = _no_better(found) if finished.setup.config.algorithm.learns else ""
    if tally and figures:
        coverage["unseen"], summary["cells_in_data"] = figures["unseen"], figures["cells_in_data"]
        summary["advice"] = _advice(tally, figures, is_no_better=bool(how))
    if coverage:
        summary["coverage"] = coverage
    warnings = [f"The cover is no better than uniform play: {how}."] if how else []
    return Findings(summary, warnings=warnings)


def _advice(tally: Tally, figures: Mapping[str, float], is_no_better: bool) -> str:
    """The run's one piece of advice."""
    cells, unseen, finds = int(figures["cells_in_data"]), figures["unseen"], tally.growth(LATE)
    facts = (
        f"the last fifth of the steps found {finds:,} of the {counted(cells, 'cell')}, and about "
        f"{unseen:.1%} of the cover's next steps would fall in new ones."
    )
    if unseen >= FEW_UNSEEN or finds > FEW_FINDS * cells:
        return f"More steps would find more: {facts}"
    if tally.episodes < LEVELLED_EPISODES:
        episodes = counted(tally.episodes, "episode")
        return (
            f"More steps may find more: {episodes} cannot show that exploration has levelled off."
        )
    other = " Unless uniform play covers this environment, try another --algorithm."
    return f"More steps would probably add little: {facts}{other if is_no_better else ''}"


def _no_better(found: Mapping[str, Any]) -> str:
    """How the two compare, if there is evidence, and none of it shows the cover to be better."""
    uniform, coverage, ties = found.get("uniform", {}), found.get("coverage", {}), []

    def tie(label: str, ours: float, theirs: float) -> None:
        ties.append(f"{label} is {number(ours)} against {number(theirs)}")

    is_compared = found.get("compared_episodes", 0) >= MIN_EPISODES
    if "values_met" in found:  # where every level is new, so is every cell
        keys = "values_met", "episodes_ended"
        if is_compared and all(found[key] <= uniform[key] for key in keys):
            tie("its count of values in equal steps", found["values_met"], uniform["values_met"])
        return "".join(ties)
    if coverage.get("untried", 1) <= MAX_UNTRIED:
        ours, theirs = coverage["l1_coverage"], uniform["coverage"]["l1_coverage"]
        if ours < BETTER_COVERAGE * theirs:
            return ""
        tie("its estimated L1-Coverage", ours, theirs)
    if "entropy" in found and "entropy" in uniform:
        ours, theirs = found["states_visited"], uniform["states_visited"]
        if ours > theirs or found["entropy"] > uniform["entropy"] + BETTER_ENTROPY:
            return ""
        if is_measured(found):
            tie("its count of cells in equal steps", ours, theirs)
    elif "cells_met" in found:
        if found["cells_met"] > uniform["cells_met"]:
            return ""
        if is_compared:
            tie("its count of cells in equal steps", found["cells_met"], uniform["cells_met"])
    return ", and ".join(ties)
