"""Sizing a run to its budget of steps, by scaling the settings that the config leaves open."""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from distcov.algorithms.algorithm import Algorithm, Task
from distcov.errors import InputError
from distcov.planners.planner import PlannerSettings
from distcov.settings import Settings, Size
from distcov.spaces import Spaces

Section = TypeVar("Section", bound=Settings)

PILOT_FRACTION = 0.03
SHRINK_FACTORS = [0.0, *np.logspace(-3, 0, 301).tolist()]
GROW_FACTORS = np.logspace(0, 3, 301).tolist()
MIN_ROUNDS, MAX_ROUNDS = 2, 10**4
MAX_ROUND_STEPS, MAX_STEPS = 100_000, 10**10
"""A run shows and saves its progress after each round, so a round is kept short."""


class Sized(NamedTuple):
    algorithm: Algorithm
    planner: PlannerSettings | None
    rounds: int
    round_steps: int = 0
    """An upper bound on one more round's steps. If not 0, rounds are added while that fits."""


def rounds_for(steps: int, usual: int) -> int:
    """The number of rounds of an algorithm that divides the budget among them."""
    return max(usual, min(steps // MAX_ROUND_STEPS, MAX_ROUNDS))


def require_finite_budget(steps: int | None) -> None:
    if steps and steps > MAX_STEPS:
        raise InputError(f"steps is {steps:,}, and the limit is {MAX_STEPS:,}. Lower --steps.")


def pilot_allowance(steps: int, episodes: int, length: int) -> int:
    """The steps that a pilot of `episodes` × `length` may take within a budget of `steps`."""
    return length * min(episodes, max(1, int(PILOT_FRACTION * steps / length)))


def size_to(
    steps: int,
    pilot_steps: Callable[[int], int],
    given: Sized,
    rounds_are_open: bool,
    spaces: Spaces,
    horizon: int,
) -> Sized:
    """The largest run that fits in `steps`, after a pilot run that takes `pilot_steps(steps)`.

    A small budget shrinks rounds and batches alike. A large one buys more rounds, or larger batches
    where the rounds are fixed.
    """
    algorithm, planner, rounds, _ = given
    available = steps - pilot_steps(steps)
    # A planner that trains inside a model takes no real step, and keeps its settings.
    task = Task(spaces, horizon, MIN_ROUNDS)
    tiny = planner and _scaled(planner, planner.sizes(spaces), 0)
    plays = algorithm.most_steps(task, tiny) != algorithm.most_steps(task, planner)

    def scaled(factor: float) -> Sized:
        fewer = Size(min(MIN_ROUNDS, rounds), rounds, rounds).times(factor)
        return Sized(
            _scaled(algorithm, algorithm.sizes(spaces, horizon), factor),
            _scaled(planner, planner.sizes(spaces), factor) if planner and plays else planner,
            fewer if rounds_are_open else rounds,
        )

    def cost(sized: Sized) -> int:
        return sized.algorithm.most_steps(Task(spaces, horizon, sized.rounds), sized.planner)

    def largest(options: list[float] | range, make: Callable[..., Sized]) -> Sized:
        too_large = bisect_left(options, True, key=lambda option: cost(make(option)) > available)
        return make(options[too_large - 1])

    if (least := cost(scaled(0))) > available:
        enough = least
        while enough < steps or enough - pilot_steps(enough) < least:
            enough = max(steps + 1, least + pilot_steps(enough))
        fixed = "" if rounds_are_open else f" in {rounds:,} rounds"
        raise InputError(
            f"steps is {steps:,}, which is too few for {algorithm.name}{fixed} with these "
            f"settings and a horizon of {horizon:,}. The least that would do is --steps={enough}."
        )
    if not least:
        return given
    if not algorithm.fills_budget and algorithm.is_extensible() and rounds_are_open:
        sized = largest(SHRINK_FACTORS, scaled)
        sized = largest(range(sized.rounds, MAX_ROUNDS), lambda more: sized._replace(rounds=more))
        one_more = sized._replace(rounds=sized.rounds + 1)
        return sized._replace(round_steps=cost(one_more) - cost(sized))
    return largest(SHRINK_FACTORS + GROW_FACTORS, scaled)


def _scaled(settings: Section, sizes: dict[str, Size], factor: float) -> Section:
    given = settings.model_dump(exclude_unset=True, exclude_none=True)
    return settings.model_copy(
        update={name: size.times(factor) for name, size in sizes.items() if name not in given}
    )
