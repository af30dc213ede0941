"""The baseline of random network distillation (Burda, Edwards, Storkey and Klimov, 2018).

One policy and one predictor learn side by side, batch after batch, and rounds only mark where the
policy is added to the cover. The published method's result is the cover's last member.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from distcov.algorithms.algorithm import Problem
from distcov.algorithms.gridless import GridlessAlgorithm, LearnedRule
from distcov.algorithms.loop import Progress
from distcov.algorithms.rnd.distillation import Distilled, untrained
from distcov.arrays import Array
from distcov.data import Transitions
from distcov.data.parts import Reward
from distcov.planners.planner import LearnedReward
from distcov.policies import Cover
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.spaces.scaler import Moments
from distcov.storable import storable

DISCOUNT = 0.99
"""Discount of the returns whose standard deviation normalises the reward."""


class Rnd(GridlessAlgorithm):
    """Pays the error of a network that imitates a random one. See docs/paper/algorithm-1.md."""

    name: Literal["rnd"] = "rnd"
    hidden: tuple[PositiveInt, ...] = Field((128,), min_length=1)
    """Widths of the random network's hidden layers. The predictor has the last one twice."""
    learning_rate: float = Field(3e-3, gt=0)
    """Adam's step size for the predictor."""
    batch_updates: int = Field(2, ge=1, le=10**6)
    """The predictor's gradient steps on each of the planner's batches."""

    sample_steps: ClassVar[int] = 6400

    def rule(self, problem: Problem, sampler: Sampler, memory: "RndState | None") -> LearnedRule:
        return RndRule(self, problem, sampler, memory)


@storable("rnd")
@dataclass(frozen=True)
class RndState:
    networks: Distilled
    returns: Moments


@dataclass
class PredictionError:
    features: Callable[[Array], Array]
    networks: Distilled
    deviation: Array | float
    latest: tuple[Transitions, Array] | None = None
    """The latest training batch, and its errors before the update, which are its rewards."""

    def __call__(self, batch: Transitions) -> Array:
        if self.latest and self.latest[0] is batch:
            return self.latest[1] / self.deviation
        return self.networks.errors(self.features(batch.next_observations)) / self.deviation


class RndRule:
    def __init__(
        self, settings: Rnd, problem: Problem, sampler: Sampler, memory: RndState | None
    ) -> None:
        self.settings, self.sampler, self.features = settings, sampler, settings.features(problem)
        self.networks = memory.networks if memory else None
        self.returns = memory.returns if memory else Moments.none(1)
        self.metrics: dict[str, float] = {}
        self.unused_fit: Callable[[Transitions], None] | None = None

    def __call__(self, so_far: Progress, seed: Seed) -> Reward | None:
        if not so_far.policies:
            return None
        self.networks = self.networks or self._start(so_far, seed.child("start"))
        deviation = self.returns.deviation if self.returns.count else 1.0
        rng, reward = seed.rng(), PredictionError(self.features, self.networks, deviation)

        def fit(batch: Transitions) -> None:
            arrivals = self.features(batch.next_observations)
            errors = reward.networks.errors(arrivals)
            self.networks = reward.networks = self._fitted(reward.networks, arrivals, rng)
            self.returns += Moments.of(running_returns(errors, batch.steps)[:, None])
            self.metrics, self.unused_fit = {"rnd/error": float(errors.mean())}, None
            reward.deviation, reward.latest = self.returns.deviation, (batch, errors)

        self.unused_fit = fit
        return LearnedReward(reward, fit)

    def mix(self, so_far: Progress, seed: Seed) -> Cover:
        if fit := self.unused_fit:  # the planner passed no batch, so a sample stands in for one
            fit(self.settings.sample(self.sampler, so_far.policies[-1], seed).transitions())
        return so_far.cover

    def save(self) -> RndState | None:
        return RndState(self.networks, self.returns) if self.networks else None

    def _start(self, so_far: Progress, seed: Seed) -> Distilled:
        """New networks. Uniform play initialises the normalisation of observations."""
        arrivals = self.features(self.settings.arrivals(self.sampler, so_far.policies[0], seed))
        networks = untrained(arrivals.shape[1], self.settings.hidden, seed)
        return self._fitted(networks, arrivals, seed.child("learn").rng())

    def _fitted(self, networks: Distilled, arrivals: Array, rng: np.random.Generator) -> Distilled:
        settings = self.settings
        return networks.fitted(arrivals, settings.batch_updates, settings.learning_rate, rng)


def running_returns(rewards: Array, steps: Array) -> Array:
    """Each reward plus the discounted mean of the returns one step earlier. Steps are sorted.

    A batch does not say which rows share an episode, so the mean stands in for a row's own past.
    """
    returns, earlier = [], 0.0
    for paid in np.split(rewards, np.flatnonzero(np.diff(steps)) + 1):
        returns.append(paid + DISCOUNT * earlier)
        earlier = returns[-1].mean()
    return np.concatenate(returns)
