"""How likely the cover is to reach each hidden state at each step, if the environment has them."""

from collections.abc import Sequence

import numpy as np

from distcov.algorithms.assessment import Findings, Shares
from distcov.charts import Axis, Chart, Heatmap, Lines, Series, Table
from distcov.policies import Cover, Policy, StepCovers, UniformPolicy
from distcov.reports.assessments import Finished

MAX_STEPS = 128
"""Each step's cover plays episodes of its own, so a longer horizon is subsampled."""
MAX_LINES = 6
MAX_ROWS = 256
MAX_MEMBERS = 16


def _has_hidden_states(finished: Finished) -> bool:
    player, seed = UniformPolicy(finished.sampler.spaces), finished.seed.child("tells")
    batch = finished.sampler.collect(player, 1, seed, steps=range(1), hidden_states=True)
    return batch.hidden_states is not None


def assess(finished: Finished) -> Findings:
    cover, horizon = finished.last.cover, finished.setup.problem.horizon
    steps = np.unique(np.linspace(0, horizon - 1, MAX_STEPS).round()).astype(int).tolist()
    plays = 2 + (len(steps) + MAX_MEMBERS if isinstance(cover, StepCovers) else 0)
    episodes = finished.evaluator.affordable(finished.settings.episodes, plays * horizon)
    if not (episodes and _has_hidden_states(finished)):
        return Findings()

    def shares(player: Cover | Policy, span: range, name: str) -> list[Shares]:
        return finished.evaluator.hidden_states(player, span, episodes, name)

    def along(player: Cover | StepCovers | Policy, name: str) -> list[Shares]:
        if isinstance(player, StepCovers):
            return [shares(player.at(h), range(h, h + 1), name)[0] for h in steps]
        every_step = shares(player, range(horizon), name)
        return [every_step[step] for step in steps]

    found = along(cover, "cover")
    uniform = along(UniformPolicy(finished.sampler.spaces), "uniform")
    states = sorted({state for step in (*found, *uniform) for state in step})
    caption = f"From {episodes:,} fresh episodes for each step. The algorithm never sees these."
    if len(states) > MAX_LINES:
        of_cover = _heatmap("Hidden states of the cover", caption, steps, states, found)
        of_uniform = _heatmap("Hidden states of uniform play", caption, steps, states, uniform)
        return Findings(charts=[of_cover, of_uniform])

    charts: list[Chart] = [_lines(caption, steps, states, found, uniform)]
    summary = {"step": steps[-1], "states": states, "cover": _in_order(found[-1], states)}
    if isinstance(cover, StepCovers) and cover.steps[-1].members <= MAX_MEMBERS:
        last = range(horizon - 1, horizon)
        members = [
            _in_order(shares(policy, last, f"member {index}")[0], states)
            for index, policy in enumerate(cover.steps[-1].policies)
        ]
        summary["members"] = members
        charts.append(
            Table(
                title=f"Hidden states of each member at step {last.start}",
                caption=f"From {episodes:,} fresh episodes of each.",
                columns=["member", *(f"state {state}" for state in states)],
                rows=[[index, *row] for index, row in enumerate(members)],
            )
        )
    return Findings({"hidden_states": summary}, charts)


def _in_order(found: Shares, states: Sequence[int]) -> list[float]:
    return [found.get(state, 0.0) for state in states]


def _lines(
    caption: str, steps: list[int], states: list[int], cover: list[Shares], uniform: list[Shares]
) -> Lines:
    def series(found: list[Shares], state: int, prefix: str = "") -> Series:
        return Series(
            label=f"{prefix}state {state}",
            x=[*steps],
            y=[step.get(state, 0.0) for step in found],
            style="dashed" if prefix else "line",
        )

    return Lines(
        title="Hidden states of the cover",
        caption=caption,
        x_label="step",
        y_label="probability",
        series=[series(cover, state) for state in states]
        + [series(uniform, state, "uniform play, ") for state in states],
    )


def _heatmap(
    title: str, caption: str, steps: list[int], states: list[int], found: list[Shares]
) -> Heatmap:
    low, high = states[0] - 0.5, states[-1] + 0.5
    bins = min(round(high - low), MAX_ROWS)
    return Heatmap(
        title=title,
        caption=caption,
        x=Axis(label="step", low=-0.5, high=steps[-1] + 0.5),
        y=Axis(label="hidden state", low=low, high=high),
        values=[
            np.histogram(list(step), bins, (low, high), weights=list(step.values()))[0].tolist()
            for step in found
        ],
        value_label="probability",
    )
