"""Policies that are made of others: one for each step, or one in other spaces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distcov.arrays import Array
from distcov.policies.policy import Policy, State, UniformPolicy
from distcov.spaces import Spaces
from distcov.storable import storable


@dataclass(frozen=True, eq=False, repr=False)
class CompositePolicy(Policy):
    """Its `at` says which of `parts` acts. A part remembers the steps at which it acted."""

    parts: tuple[Policy, ...]

    def distribution(self, rows: Array, step: int) -> Array:
        return self.at(step).distribution(rows, step)

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        return self.at(step).choose(rows, step, rng)

    @cached_property
    def has_memory(self) -> bool:
        return any(part.has_memory for part in self.parts)

    def initial_state(self, episodes: int) -> State:
        return {} if self.has_memory else None

    def restarted(self, state: State, episodes: Array) -> State:
        return {part: part.restarted(own, episodes) for part, own in state.items()}

    def choose_with_state(
        self, rows: Array, step: int, rng: np.random.Generator, state: State
    ) -> tuple[Array, State]:
        if not (part := self.at(step)).has_memory:
            return part.choose_legal(rows, step, rng), state
        codes, own = part.play(rows, step, rng, state.get(part))
        return codes, state | {part: own}


@storable("stepwise")
@dataclass(frozen=True, eq=False, repr=False)
class StepwisePolicy(CompositePolicy):
    """Follows `parts[step]`, and acts uniformly once they run out.

    Parts are held by reference, so policies that extend one another share their common steps.
    """

    def at(self, step: int) -> Policy:
        return self.parts[step].at(step) if step < len(self.parts) else UniformPolicy(self.spaces)


def splice(first: Policy, step: int, *then: Policy) -> StepwisePolicy:
    """Follow `first` before `step`, each of `then` for one step, and act uniformly after that.

    With nothing to follow, this is the paper's π ∘ₕ π_unif.
    """
    return StepwisePolicy(first.spaces, (*map(first.at, range(step)), *then))


@dataclass(frozen=True, eq=False, repr=False)
class WrappedPolicy(Policy):
    """`inner` in other spaces: a subclass translates the rows or the codes."""

    inner: Policy

    def distribution(self, rows: Array, step: int) -> Array:
        return self.inner.distribution(self._inner_rows(rows), step)

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        return self._own_codes(self.inner.choose(self._inner_rows(rows), step, rng))

    def initial_state(self, episodes: int) -> State:
        return self.inner.initial_state(episodes)

    def restarted(self, state: State, episodes: Array) -> State:
        return self.inner.restarted(state, episodes)

    def choose_with_state(
        self, rows: Array, step: int, rng: np.random.Generator, state: State
    ) -> tuple[Array, State]:
        codes, state = self.inner.choose_with_state(self._inner_rows(rows), step, rng, state)
        return self._own_codes(codes), state

    def _inner_rows(self, rows: Array) -> Array:
        return rows

    def _own_codes(self, codes: Array) -> Array:
        return codes


class _Recoded(WrappedPolicy):
    def _own_codes(self, codes: Array) -> Array:
        return self.spaces.actions.encode(self.inner.spaces.actions.restore(codes))


def recoded(policy: Policy, spaces: Spaces) -> Policy:
    """`policy`, for a sampler that codes the same actions as `spaces` does."""
    return policy if policy.spaces.actions == spaces.actions else _Recoded(spaces, policy)
