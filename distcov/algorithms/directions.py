"""A cover for bodies with many joints: a policy for each direction of the features.

Where rewards are near linear in the features, data suffices if it reaches as far as any policy can
in every direction, which is the paper's feature coverability. See docs/control.md.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from distcov.algorithms.algorithm import Algorithm, Problem, Round, Task, kept_experience
from distcov.arrays import Array
from distcov.data import Dataset
from distcov.estimators.landmarks.placement import sample_of
from distcov.planners.heads import Heads
from distcov.planners.planner import PlannerSettings
from distcov.policies import Cover, Policy, UniformPolicy
from distcov.policies.actors import HeadsPolicy, SwitchingPolicy
from distcov.sampling.sampler import Sampler
from distcov.sampling.spending import play
from distcov.seeds import Seed
from distcov.spaces import Scaler, Spaces
from distcov.storable import storable

ROUNDS = 40
MOST_AXES = 32
"""With more features than this, the directions are their leading principal components."""
NOISE, FINITE_NOISE = (0.05, 0.8), (0.05, 0.25)
"""Only noise puts middling continuous actions in the data. A finite set has no such gap to fill."""
MOST_TURNS = 8
FEW_AXES, MOST_NOVELTY = 6, 0.9
REFERENCE_ROWS = 128
"""Novelty is the squared distance to the nearest of this many rows of the experience."""


@storable("directions", since=2)
@dataclass(frozen=True)
class State:
    heads: Heads
    axes: Array
    """(standardised features, axes)"""
    members: tuple[Policy, ...] = ()
    rounds: int = 0


class Directions(Algorithm):
    """Off-policy heads that push each feature up and down, and one that seeks rare states."""

    name: Literal["directions"] = "directions"
    members: int = Field(16, ge=1, le=10**4)
    """Policies in each round. Each is a sequence of heads, with a level of noise for each."""
    period: int | None = Field(None, ge=1)
    """Steps for which a member follows one head. Default: a fifth of the horizon, in 50 to 200."""
    uniform: float = Field(0.1, ge=0, le=1)
    """The fraction of periods in which a member plays uniformly."""
    updates_per_step: float = Field(0.1, gt=0, le=100)
    """Gradient steps for each step taken in the environment."""
    hidden: tuple[PositiveInt, ...] = Field((192, 192), min_length=1)
    """Widths of the hidden layers of the network."""
    discount: float = Field(0.97, gt=0, lt=1)
    """The discount of every head."""

    planners: ClassVar[tuple[str, ...]] = ()
    fills_budget: ClassVar[bool] = True
    reads_experience: ClassVar[bool] = True

    def schedule(self, rounds: int | None, epsilon: float | None) -> tuple[int, float]:
        return super().schedule(rounds or ROUNDS, epsilon)

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        return task.rounds * task.horizon

    def default_steps(self, horizon: int, rounds: int | None = None) -> int:
        """What a run with no budget takes."""
        return (rounds or ROUNDS) * max(5000, 10 * horizon)

    def run(
        self, problem: Problem, sampler: Sampler, state: State | None = None
    ) -> Iterator[Round]:
        experience = kept_experience(problem, sampler)
        for index in range(state.rounds if state else 0, problem.rounds):
            seed, steps = problem.seed.child(index), sampler.remaining / (problem.rounds - index)
            if sampler.budget is None:
                steps = self.default_steps(problem.horizon, 1)
            data = sample_of(
                experience.datasets, problem.spaces, experience.steps, seed.child("data")
            )
            state = state or self._first_state(data, seed.child("weights"))
            rng, novelty = seed.child("draws").rng(), novelty_share(state.axes.shape[1])
            rewards = head_rewards(data, state.axes, rng)
            if not problem.spaces.actions.continuous:
                rewards[:, -1] *= novelty_weights(data.terminated, novelty, self.discount)
            rows = _favouring_rare(data, state.axes, novelty / 2, rng)
            updates = math.ceil(self.updates_per_step * steps)
            heads, error = state.heads.fitted(
                data[rows], rewards[rows], updates, self.discount, seed.child("fit")
            )

            chances = head_chances(heads.values(data.sample(2000, rng)), novelty)
            members = self._members(problem, heads, chances, rng)
            play(sampler, Cover.uniform(members), steps, seed.child("play"))
            state = State(heads, state.axes, (*state.members, *members), index + 1)
            metrics = {"planner/td_error": error, "planner/heads_in_use": 1 / (chances @ chances)}
            yield Round(Cover.uniform(state.members), state, metrics)

    def _first_state(self, data: Dataset, seed: Seed) -> State:
        points = _standardised(data.spaces, data.next_observations)
        if points.shape[1] <= MOST_AXES:
            axes = np.eye(points.shape[1], dtype=np.float32)
        else:
            axes = np.linalg.svd(points[:4096], full_matrices=False)[2][:MOST_AXES].T.copy()
        return State(Heads.untrained(data, 2 * axes.shape[1] + 1, self.hidden, seed), axes)

    def _members(
        self, problem: Problem, heads: Heads, chances: Array, rng: np.random.Generator
    ) -> list[Policy]:
        network, uniform = heads.advantages(), UniformPolicy(problem.spaces)
        period = self.period or min(max(problem.horizon // 5, 50), 200)
        turns = min(math.ceil(problem.horizon / period), MOST_TURNS)
        noise = NOISE if problem.spaces.actions.continuous else FINITE_NOISE

        def part() -> Policy:
            if rng.random() < self.uniform:
                return uniform
            followed = rng.choice(len(chances), rng.integers(1, 3), p=chances)
            return HeadsPolicy(
                problem.spaces, network, tuple(followed.tolist()), rng.uniform(*noise)
            )

        return [
            SwitchingPolicy(problem.spaces, tuple(part() for _ in range(turns)), period)
            for _ in range(self.members)
        ]


def head_rewards(data: Dataset, axes: Array, rng: np.random.Generator) -> Array:
    """(rows, heads): up each axis, down each, then novelty, in standard deviations of `data`."""
    along = _standardised(data.spaces, data.next_observations) @ axes
    along = Scaler.by_column(along)(along)
    novelty = _novelty(along, rng)[:, None]
    return np.hstack([along, -along, Scaler.of(novelty)(novelty)])


def novelty_share(axes: int) -> float:
    """How often to seek rare states. In many dimensions all are, and the rarest are only wild."""
    return min(MOST_NOVELTY, (FEW_AXES / axes) ** 2)


def novelty_weights(terminated: Array, share: float, discount: float) -> Array:
    """(rows,): factors on the novelty reward, for a head that is followed `share` of the time.

    A terminal state pays its novelty for ever. Were it worth 0, the head would shun the rare states
    near an end, and prefer circling among those it knows. And all heads share one squared loss, in
    which this one counts by its odds of being followed.

    This is for finite actions, whose values are exact in the action and so repay the closer fit.
    Bodies with continuous ones tend to end by falling, and every fall is a rare state.
    """
    return math.sqrt(max(1, share / (1 - share))) * np.where(terminated, 1 / (1 - discount), 1)


def head_chances(values: Array, novelty: float) -> Array:
    """How often to follow each head: a direction by the square of how far it gets in the data.

    That square is what a direction adds to feature coverability. Playing a head widens the data
    along it, which lowers its chance again.
    """
    reach = np.quantile(values[:, :-1], 0.9, axis=0).astype(np.float64).clip(1e-3) ** 2
    return np.append((1 - novelty) * reach / reach.sum(), novelty)


def _favouring_rare(data: Dataset, axes: Array, share: float, rng: np.random.Generator) -> Array:
    """Indices of all rows, and as `share` of the result those that start in the rarest tenth."""
    novelty = _novelty(_standardised(data.spaces, data.observations) @ axes, rng)
    rarest = np.argsort(-novelty, kind="stable")[: math.ceil(len(data) / 10)]
    return np.append(np.arange(len(data)), rng.choice(rarest, int(len(data) * share / (1 - share))))


def _novelty(points: Array, rng: np.random.Generator) -> Array:
    reference = rng.choice(points, REFERENCE_ROWS)
    lengths = np.square(reference).sum(axis=1) / 2
    nearest = [
        (lengths - block @ reference.T).argmin(axis=1)
        for block in np.split(points, range(1024, len(points), 1024))
    ]
    return np.square(points - reference[np.concatenate(nearest)]).sum(axis=1)


def _standardised(spaces: Spaces, rows: Array) -> Array:
    features = spaces.observations.linear_features(rows)
    return Scaler.by_column(features, unit=1.0)(features)
