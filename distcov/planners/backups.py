"""Planning backward from a request's step, one step at a time, with the earlier covers to roll in.

The request is to *arrive* at the next step, so a transition that ends its episode is paid nothing.
`psdp` and `ppo` differ only in how they learn one step.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from distcov.arrays import Array
from distcov.data import Episodes
from distcov.errors import InputError
from distcov.planners.planner import Plan, PlanRequest
from distcov.planners.replay import RecordedCovers
from distcov.policies import Cover, Policy, StepwisePolicy, splice
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

BEST_QUANTILE = 0.99
"""The quantile of the fitted values that stands for the best state."""
SLACK = 0.2
"""A state within this fraction of the best state's value counts as just as good."""
TOLERANCE = 0.005
"""Relative gain in value below which another backup is not worthwhile."""


@dataclass(frozen=True)
class Tail:
    """The end of a plan: one policy for each step from some step to the request's."""

    parts: tuple[Policy, ...]
    value: Callable[[Array], Array]
    """The expected return of `parts`, from observations at their first step."""
    metrics: Mapping[str, float] = field(default_factory=dict)


BackUp: TypeAlias = Callable[[int, Tail | None], Tail]
"""Given the tail that begins after a step, the tail that begins at it."""


class _RollIn(NamedTuple):
    """The member of a cover that is the best roll-in for a tail."""

    member: int
    value: float
    suffices: bool
    """Whether no other policy could be a much better roll-in."""


def plan_backward(request: PlanRequest, back_up: BackUp) -> Plan:
    """Back up to step 0, as PSDP is written, or with `RecordedCovers` while the value improves."""
    if request.step is None or len(request.roll_ins) <= request.step:
        raise InputError("this planner needs a cover for each step: use --algorithm=codex_w")
    if isinstance(request.roll_ins, RecordedCovers):
        return _extend(request.step, request.roll_ins, back_up)
    tail = back_up(request.step, None)
    for step in reversed(range(request.step)):
        tail = back_up(step, tail)
    policy = StepwisePolicy(tail.parts[0].spaces, tail.parts)
    return Plan(policy, {**tail.metrics, "backups": len(tail.parts)})


def _extend(last: int, replay: RecordedCovers, back_up: BackUp) -> Plan:
    """Append a tail to a member of an earlier cover, and lengthen it while that may help."""
    tails: list[Tail] = []
    starts: list[_RollIn] = []
    best = 0
    for step in range(last, -1, -1)[: replay.depth]:
        tails.append(back_up(step, tails[-1] if tails else None))
        starts.append(_best_start(replay, step, tails[-1]))
        if starts[-1].value > starts[best].value * (1 + TOLERANCE):
            best = last - step
        if starts[-1].suffices or last - step - best >= replay.patience:
            break
    step, tail, start = last - best, tails[best], starts[best]
    policy = splice(replay[step].policies[start.member], step, *tail.parts)
    return Plan(policy, {**tail.metrics, "return": start.value, "backups": len(tails)})


def _best_start(replay: RecordedCovers, step: int, tail: Tail) -> _RollIn:
    replay.require(step)
    values = []
    for member in range(replay[step].members):
        rows, episodes = replay.reached(step, member)
        values.append(np.pad(tail.value(rows), (0, episodes - len(rows))))
    means = np.array([each.mean() for each in values])
    errors = np.array([each.std() / np.sqrt(len(each)) for each in values])

    # Earlier members learned from rewards of higher contrast. A later one must be clearly better,
    # or noise would sometimes pick a worse one, and its loss would carry into all later steps.
    margins = 2 * np.hypot(errors, errors[means.argmax()])
    member = int((means >= means.max() - margins).argmax())

    # No policy is worth more than the best state that it could arrive in.
    ceiling = np.quantile(np.concatenate(values), BEST_QUANTILE)
    shortfall = np.maximum((1 - SLACK) * ceiling - values[member], 0).mean()
    return _RollIn(member, float(means[member]), shortfall <= TOLERANCE * ceiling)


def roll_in(
    request: PlanRequest,
    step: int,
    parts: Sequence[Policy],
    sampler: Sampler,
    episodes: int,
    seed: Seed,
) -> tuple[Episodes, Array]:
    """Follow the cover for `step` until then, and `parts` from there to the request's step.

    Returns the episodes from `step` on, and the reward of each.
    """
    assert request.step is not None
    cover = request.roll_ins[step]
    players = Cover(cover.weights, tuple(splice(each, step, *parts) for each in cover.policies))
    batch = sampler.collect(players, episodes, seed, steps=range(step, request.step + 1))
    transitions, goes_on = batch.transitions_at(request.step)
    paid = np.zeros(episodes, np.float32)
    paid[batch.alive[-1]] = request.reward(transitions) * goes_on
    return batch, paid
