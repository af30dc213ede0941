"""The policy interface, and the policies that need no network."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from distcov.arrays import Array, positions
from distcov.errors import checked_step
from distcov.spaces import Spaces, unstack
from distcov.storable import storable


@dataclass(frozen=True, eq=False, repr=False)
class Policy(ABC):
    """A rule for acting at every step.

    `act` and `probabilities` use the environment's own spaces. `choose` and `distribution` are
    their batched forms on rows and codes (see `distcov.spaces`), which rollouts use.
    """

    spaces: Spaces

    def act(self, observation: Any, step: int, rng: np.random.Generator) -> Any:
        """An action for one observation, ready for `env.step`."""
        codes = self.choose(self.spaces.observations.rows([observation]), checked_step(step), rng)
        return unstack(self.spaces.actions.restore(codes))[0]

    def probabilities(self, observations: Any, step: int) -> Array:
        """Each action's probability for a batch of observations: (n, actions)."""
        self.spaces.actions.require_finite("Policy.probabilities")
        rows = self.spaces.observations.rows(observations)
        probabilities = self.distribution(rows, checked_step(step)).astype(np.float64)
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    @abstractmethod
    def distribution(self, rows: Array, step: int) -> Array:
        """(n, actions), for a finite action set."""

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        return draw(self.distribution(rows, step), rng)

    def at(self, step: int) -> "Policy":
        """The part that acts at `step`. Rollouts batch the members that share it."""
        return self

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


def draw(weights: Array, rng: np.random.Generator) -> Array:
    """Sample a column index from each row of unnormalised `weights`."""
    cumulative = weights.cumsum(axis=1)
    thresholds = rng.random((len(weights), 1)) * cumulative[:, -1:]
    return (cumulative > thresholds).argmax(axis=1)


@storable("uniform")
@dataclass(frozen=True, eq=False, repr=False)
class UniformPolicy(Policy):
    def distribution(self, rows: Array, step: int) -> Array:
        count = self.spaces.actions.require_finite("a table of probabilities")
        return np.full((len(rows), count), 1 / count)

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        return self.spaces.actions.uniform(len(rows), rng)


@storable("table")
@dataclass(frozen=True, eq=False, repr=False)
class TablePolicy(Policy):
    """Plays `actions[step, state]` on a finite observation space, and uniformly past the table."""

    actions: Array

    def distribution(self, rows: Array, step: int) -> Array:
        if step >= len(self.actions):
            return UniformPolicy(self.spaces).distribution(rows, step)
        return one_hot(self._look_up(rows, step), self.spaces)

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        if step >= len(self.actions):
            return UniformPolicy(self.spaces).choose(rows, step, rng)
        return self._look_up(rows, step)

    def _look_up(self, rows: Array, step: int) -> Array:
        return self.actions[step, self.spaces.observations.indices(rows)].astype(np.int64)


def one_hot(codes: Array, spaces: Spaces) -> Array:
    """The action distribution of a deterministic policy: (n, actions)."""
    count = spaces.actions.require_finite("a deterministic policy")
    return (codes[:, None] == np.arange(count)).astype(np.float64)


@storable("stepwise")
@dataclass(frozen=True, eq=False, repr=False)
class StepwisePolicy(Policy):
    """Follows `parts[step]`, and acts uniformly once they run out.

    Parts are held by reference, so policies that extend one another share their common steps.
    """

    parts: tuple[Policy, ...]

    def at(self, step: int) -> Policy:
        return self.parts[step].at(step) if step < len(self.parts) else UniformPolicy(self.spaces)

    def distribution(self, rows: Array, step: int) -> Array:
        return self.at(step).distribution(rows, step)

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        return self.at(step).choose(rows, step, rng)


def splice(first: Policy, step: int, *then: Policy) -> StepwisePolicy:
    """Follow `first` before `step`, each of `then` for one step, and act uniformly after that.

    With nothing to follow, this is the paper's π ∘ₕ π_unif.
    """
    return StepwisePolicy(first.spaces, (*map(first.at, range(step)), *then))


@storable("lookup")
@dataclass(frozen=True, eq=False, repr=False)
class LookupPolicy(Policy):
    """Plays `actions[i]` in the state numbered `states[i]`, and uniformly in all others."""

    states: Array
    actions: Array

    def distribution(self, rows: Array, step: int) -> Array:
        found = positions(self.states, self.spaces.observations.indices(rows))
        sure = one_hot(np.append(self.actions, 0)[found], self.spaces)
        return np.where(found[:, None] < len(self.states), sure, 1 / sure.shape[1])


@dataclass(frozen=True, eq=False, repr=False)
class _Recoded(Policy):
    policy: Policy

    def distribution(self, rows: Array, step: int) -> Array:
        return self.policy.distribution(rows, step)

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        codes = self.policy.choose(rows, step, rng)
        return self.spaces.actions.encode(self.policy.spaces.actions.restore(codes))


def recoded(policy: Policy, spaces: Spaces) -> Policy:
    """`policy`, for a sampler that codes the same actions as `spaces` does."""
    return policy if policy.spaces.actions == spaces.actions else _Recoded(spaces, policy)
