"""Distributions over action codes, one for each row of a batch.

`legal` is a boolean (n, width) mask as `Spaces.legal` gives it, or None if all actions are legal.
Each kind of distribution has its own way of drawing from the generator. Saved policies depend on
that to repeat their actions, so it must not change.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.spaces.action_set import ActionSet
from distcov.spaces.actions import Actions


@dataclass
class ActionDistribution:
    """A subclass defines `probabilities`, and may sample faster than from those."""

    actions: Actions

    def probabilities(self) -> Array:
        """(n, width), summing to 1 in each part. A table of continuous actions has its prototypes
        as columns."""
        raise NotImplementedError

    def sample(self, rng: np.random.Generator) -> Array:
        probabilities = self.probabilities()
        if self.actions.in_parts:
            return self.actions.draw(probabilities, rng)
        cumulative = probabilities.cumsum(axis=1)
        thresholds = rng.random((len(cumulative), 1)) * cumulative[:, -1:]
        return ActionSet(self.actions).codes((cumulative > thresholds).argmax(axis=1), rng)

    def mode(self) -> Array:
        return self.actions.best(self.probabilities())

    def log_prob(self, codes: Array) -> Array:
        """(n,): log π(a), summed over the parts of an action."""
        columns = self.actions.choices.columns(codes)
        return np.log(np.take_along_axis(self.probabilities(), columns, axis=1)).sum(axis=1)


@dataclass
class Categorical(ActionDistribution):
    table: Array
    """The probabilities."""

    def probabilities(self) -> Array:
        return self.table


@dataclass
class UniformActions(ActionDistribution):
    count: int
    legal: Array | None = None

    def probabilities(self) -> Array:
        _require_choices(self.actions)
        shape = self.count, self.actions.width
        return self.actions.choices.shares(np.ones(shape) if self.legal is None else self.legal)

    def sample(self, rng: np.random.Generator) -> Array:
        if self.legal is None:
            return self.actions.uniform(self.count, rng)
        return self.actions.draw(self.legal, rng)


@dataclass
class Deterministic(ActionDistribution):
    codes: Array

    def probabilities(self) -> Array:
        _require_choices(self.actions)
        return self.actions.choices.one_hot(self.codes).astype(np.float64)

    def sample(self, rng: np.random.Generator) -> Array:
        return self.codes

    def mode(self) -> Array:
        return self.codes


@dataclass
class Softmax(ActionDistribution):
    """A softmax over the legal choices of each part."""

    logits: Array
    legal: Array | None = None

    def __post_init__(self) -> None:
        if self.legal is not None:
            self.logits = np.where(self.legal, self.logits, -np.inf)

    def probabilities(self) -> Array:
        return self.actions.choices.softmax(self.logits)

    def sample(self, rng: np.random.Generator) -> Array:
        """By the Gumbel-max trick, which needs no normalising."""
        return self.actions.best(self.logits - np.log(rng.standard_exponential(self.logits.shape)))

    def mode(self) -> Array:
        return self.actions.best(self.logits)

    def log_prob(self, codes: Array) -> Array:
        choices = self.actions.choices
        result = np.take_along_axis(self.logits, choices.columns(codes), axis=1).sum(axis=1)
        for part in np.split(self.logits.T.copy(), choices.starts[1:]):  # short rows reduce slowly
            highest = part.max(axis=0)
            result -= highest + np.log(np.exp(part - highest).sum(axis=0))
        return result


@dataclass
class Gaussian(ActionDistribution):
    """Continuous codes `squash`(u), where u is a draw from a diagonal Gaussian."""

    mean: Array
    deviation: Array | float
    squash: Callable[[Array], Array] = np.asarray

    def probabilities(self) -> Array:
        raise self.actions.not_finite("Policy.probabilities")

    def draw(self, rng: np.random.Generator) -> Array:
        return self.mean + self.deviation * rng.standard_normal(self.mean.shape, dtype=np.float32)

    def sample(self, rng: np.random.Generator) -> Array:
        return self.squash(self.draw(rng))

    def mode(self) -> Array:
        return self.squash(self.mean)

    def log_prob(self, codes: Array) -> Array:
        """The log density of draws u. The Jacobian of `squash` cancels in a ratio of policies."""
        errors = (codes - self.mean) / self.deviation
        return -(errors**2 / 2 + np.log(self.deviation) + math.log(math.tau) / 2).sum(axis=1)


def noisy(actions: Actions, codes: Array, deviation: float) -> Gaussian:
    """Continuous `codes` plus Gaussian noise, clipped to their range."""
    return Gaussian(actions, codes, deviation, lambda draws: draws.clip(-1, 1))


def epsilon_greedy(
    actions: Actions, values: Array, legal: Array | None, epsilon: float = 0.0
) -> Categorical:
    """In each part, the best legal choice, or with probability `epsilon` a uniform legal one."""
    best = actions.choices.one_hot(Softmax(actions, values, legal).mode())
    uniform = UniformActions(actions, len(values), legal).probabilities()
    return Categorical(actions, (1 - epsilon) * best + epsilon * uniform)


def given_legal(actions: Actions, probabilities: Array, legal: Array) -> Array:
    """Probabilities conditioned on a mask. A part with no weight on a legal choice is uniform."""
    choices, weights = actions.choices, probabilities * legal
    return choices.shares(np.where(choices.totals(weights) > 0, weights, legal))


def _require_choices(actions: Actions) -> None:
    if actions.continuous:
        raise actions.not_finite("Policy.probabilities")
