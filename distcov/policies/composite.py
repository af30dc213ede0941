"""Policies that are made of others: one for each step, or one in other spaces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distcov.arrays import Array
from distcov.policies.policy import Policy, PolicyState, UniformPolicy
from distcov.spaces import Spaces
from distcov.spaces.distributions import ActionDistribution
from distcov.storable import storable


@dataclass(frozen=True, eq=False, repr=False)
class CompositePolicy(Policy):
    """Its `at` says which of `parts` acts. The state is a dict with the memory of each part, which
    covers only the steps at which that part acted."""

    parts: tuple[Policy, ...]

    def choose_with_state(
        self, rows: Array, step: int, rng: np.random.Generator, state: PolicyState
    ) -> tuple[Array, PolicyState]:
        if not (part := self.at(step)).has_memory:
            return part.choose_with_state(rows, step, rng, None)[0], state
        assert isinstance(state, dict)
        own = state[part] if part in state else part.initial_state(len(rows))
        codes, own = part.choose_with_state(rows, step, rng, own)
        return codes, state | {part: own}

    def distribution(self, rows: Array, step: int) -> ActionDistribution | None:
        return self.at(step).distribution(rows, step)

    @cached_property
    def has_memory(self) -> bool:
        return any(part.has_memory for part in self.parts)

    def initial_state(self, episodes: int) -> PolicyState:
        return {} if self.has_memory else None

    def restarted(self, state: PolicyState, episodes: Array) -> PolicyState:
        assert isinstance(state, dict)
        return {part: part.restarted(own, episodes) for part, own in state.items()}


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

    def initial_state(self, episodes: int) -> PolicyState:
        return self.inner.initial_state(episodes)

    def restarted(self, state: PolicyState, episodes: Array) -> PolicyState:
        return self.inner.restarted(state, episodes)


@storable("embedded_policy")
@dataclass(frozen=True, eq=False, repr=False)
class EmbeddedPolicy(WrappedPolicy):
    """Shrinks and encodes each image as its `spaces` say. `inner` acts in `spaces.embedded`."""

    def choose_with_state(
        self, rows: Array, step: int, rng: np.random.Generator, state: PolicyState
    ) -> tuple[Array, PolicyState]:
        return self.inner.choose_with_state(self.spaces.observations.embed(rows), step, rng, state)

    def distribution(self, rows: Array, step: int) -> ActionDistribution | None:
        return self.inner.distribution(self.spaces.observations.embed(rows), step)


class _Recoded(WrappedPolicy):
    def choose_with_state(
        self, rows: Array, step: int, rng: np.random.Generator, state: PolicyState
    ) -> tuple[Array, PolicyState]:
        codes, state = self.inner.play(rows, step, rng, state)
        return self.spaces.actions.encode(self.inner.spaces.actions.restore(codes)), state


def recoded(policy: Policy, spaces: Spaces) -> Policy:
    """`policy`, for a sampler that codes the same actions as `spaces` does."""
    return policy if policy.spaces.actions == spaces.actions else _Recoded(spaces, policy)
