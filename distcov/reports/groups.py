"""Runs grouped by their settings, and each group's means and standard errors over its seeds."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from distcov.config.schema import RESOURCES
from distcov.reports.headlines import as_text, phrase
from distcov.reports.records import RunRecord

Item = TypeVar("Item")

NO_EFFECT = {"seed", "out", *RESOURCES, "wandb", "experience"}
"""Runs that differ only in these settings are repeats of one experiment."""
SELECTORS = {
    "env": "env.id",
    "cells": "env.id",
    "algorithm": "algorithm.name",
    "planner": "planner.name",
}
"""For each section, the setting that decides what its other settings mean."""


class SampleMean(NamedTuple):
    mean: float
    error: float | None
    """The standard error of the mean. One run gives none."""
    runs: int

    @classmethod
    def of(cls, values: Sequence[float]) -> "SampleMean":
        error = float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
        return cls(float(np.mean(values)), error, len(values))


@dataclass(frozen=True)
class RunGroup:
    label: str
    runs: list[RunRecord]

    def final(self, key: str) -> SampleMean | None:
        """The estimate of `key` from the runs' summaries."""
        values = [run.figures[key] for run in self.runs if key in run.figures]
        return SampleMean.of(values) if values else None

    def by_round(self, key: str) -> dict[float, SampleMean]:
        """The estimate at each round in which every run measured `key`."""
        curves = [dict(zip(*run.curve(key), strict=True)) for run in self.runs]
        shared = [x for x in curves[0] if all(x in curve for curve in curves)]
        return {x: SampleMean.of([curve[x] for curve in curves]) for x in shared}

    def by_episodes(self, key: str, along: str = "episodes") -> dict[float, SampleMean]:
        """Estimates at equal episodes or `env_steps`, which seeds may reach in different rounds.

        Each run is interpolated between its measurements, and never beyond them.
        """
        curves = [dict(zip(*run.curve(key, along), strict=True)) for run in self.runs]
        if not all(curves):
            return {}
        low, high = max(map(min, curves)), min(map(max, curves))
        if low > high:
            return {}
        places = np.unique(np.clip(list(curves[0]), low, high))
        values = np.array([np.interp(places, list(c), list(c.values())) for c in curves])
        return dict(zip(places.tolist(), map(SampleMean.of, values.T.tolist()), strict=True))


def group_runs(runs: Iterable[RunRecord]) -> list[RunGroup]:
    """The finished runs, in groups that differ in more than the seed, labelled by what differs."""
    finished = (run for run in runs if run.status == "finished")
    repeats = split(finished, lambda run: as_text([run.label, sorted(settings_of(run).items())]))
    groups = []
    for members in repeats:
        first = members[0]
        peers = [settings_of(other[0]) for other in repeats if other[0].label == first.label]
        differences = _differences(settings_of(first), peers)
        label = ", ".join(filter(None, [first.label, *differences]))
        fallback = "defaults" if len(peers) > 1 else first.config.get("algorithm.name", "all runs")
        groups.append(RunGroup(label or fallback, members))
    return groups


def split(items: Iterable[Item], key: Callable[[Item], str]) -> list[list[Item]]:
    """Group the items by `key`, in order of first appearance."""
    parts = defaultdict(list)
    for item in items:
        parts[key(item)].append(item)
    return list(parts.values())


def settings_of(run: RunRecord) -> dict[str, Any]:
    return {k: value for k, value in run.config.items() if k.partition(".")[0] not in NO_EFFECT}


def _differences(settings: dict[str, Any], peers: list[dict[str, Any]]) -> list[str]:
    """The settings that tell a group from its `peers`, as parts of its label."""

    def differs(key: str) -> bool:
        selector = SELECTORS.get(key.partition(".")[0])
        if key == selector:  # a baseline that has no planner is no reason to name the others'
            return any(peer.get(key, settings[key]) != settings[key] for peer in peers)
        alike = [
            peer for peer in peers if not selector or peer.get(selector) == settings.get(selector)
        ]
        return any(peer.get(key) != settings[key] for peer in alike)

    keys = sorted(filter(differs, settings), key=lambda key: key not in SELECTORS.values())
    return [phrase(key, settings[key]) for key in keys]
