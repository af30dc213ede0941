"""The policy interface."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError, checked_step
from distcov.policies.memory import NotPerEpisode, cleared
from distcov.spaces import Spaces, unstack
from distcov.spaces.distributions import ActionDistribution, UniformActions, given_legal
from distcov.spaces.masks import allowed_by, read_mask
from distcov.storable import storable

PolicyState: TypeAlias = object
"""A policy's memory of a batch of episodes, such as an (episodes, size) array, or None."""


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A rule for acting at every step.

    The one batched step is `choose_with_state`. `play` wraps it to begin episodes and to honour
    action masks, and `act` wraps `play` for one observation in the environment's own spaces.

    A policy with memory overrides that step and `initial_state`. One without memory need only give
    its `distribution`, which the default step samples.
    """

    spaces: Spaces

    def choose_with_state(
        self, rows: Array, step: int, rng: np.random.Generator, state: PolicyState
    ) -> tuple[Array, PolicyState]:
        """An action code for each row of observations (see `distcov.spaces`), and the next state.

        Episodes keep their order from step to step, and those that have ended stay as padding.
        It may ignore an action mask, since `play` replaces illegal codes.
        """
        if not (distribution := self.distribution(rows, step)):
            raise NotImplementedError(f"{self!r} must define choose_with_state")
        return distribution.sample(rng), state

    def initial_state(self, episodes: int) -> PolicyState:
        """The memory with which `episodes` episodes begin, or None for a policy that has none."""
        return None

    def distribution(self, rows: Array, step: int) -> ActionDistribution | None:
        """The distribution of the codes, or None if the rows and the step do not determine it."""
        return None

    def play(
        self,
        rows: Array,
        step: int,
        rng: np.random.Generator,
        state: PolicyState = None,
        legal: Array | None = None,
    ) -> tuple[Array, PolicyState]:
        """A legal code for each episode, and the next state. A `state` of None begins the episodes.

        `legal` defaults to the masks in `rows`. An illegal code is drawn again from the legal ones,
        by the policy's `distribution` if it has one and otherwise uniformly.
        """
        state = self.initial_state(len(rows)) if state is None else state
        codes, state = self.choose_with_state(rows, step, rng, state)
        actions, legal = self.spaces.actions, self.spaces.mask_in(rows) if legal is None else legal
        if legal is not None and (illegal := ~actions.allows(legal, codes)).any():
            rows, legal, codes = rows[illegal], legal[illegal], codes.copy()
            own = self.distribution(rows, step) or UniformActions(actions, len(rows))
            codes[illegal] = actions.draw(given_legal(actions, own.probabilities(), legal), rng)
        return codes, state

    def act(
        self, observation: object, step: int, rng: np.random.Generator, action_mask: object = None
    ) -> Any:
        """An action for one observation, ready for `env.step`.

        `action_mask` is the mask from `info`, which a policy that was learned with one requires.
        One in the observation is honoured without it.
        A policy with memory follows one episode at a time, and step 0 begins a new one.
        """
        actions, step = self.spaces.actions, checked_step(step)
        rows, legal = self._read([observation], None if action_mask is None else [action_mask])
        if legal is not None and not actions.any_legal(legal)[0]:
            raise InputError("the action mask allows no action")
        state = vars(self).get("_act_state") if step else None
        codes, vars(self)["_act_state"] = self.play(rows, step, rng, state, legal)
        return unstack(actions.restore(codes))[0]

    def probabilities(self, observations: Any, step: int, action_mask: Any = None) -> Array:
        """Each action's probability for a batch of observations: (n, actions).

        `action_mask` has a mask for each. Where one allows no action, all probabilities are 0.
        For actions in parts, the columns are the choices of one part after another.
        For a table of continuous actions, they are its prototypes.
        """
        actions = self.spaces.actions
        rows, legal = self._read(observations, action_mask)
        if not (distribution := self.distribution(rows, checked_step(step))):
            if actions.continuous:
                raise actions.not_finite("Policy.probabilities")
            why = ": its actions depend on its memory" if self.has_memory else ""
            raise TypeError(f"{self!r} has no table of probabilities{why}")
        table = distribution.probabilities().astype(np.float64)
        if legal is None:
            return table if actions.continuous else actions.choices.shares(table)
        possible = actions.any_legal(legal)[:, None]
        return given_legal(actions, table, legal | ~possible) * possible

    def restarted(self, state: PolicyState, episodes: Array) -> PolicyState:
        """`state`, after a vector environment has begun anew the `episodes` that a mask marks.

        This suits arrays with an axis for the episodes, lists with an entry for each, and tuples,
        dicts and dataclasses of those. Any other state needs its own.
        """
        fresh, wider = (self.initial_state(len(episodes) + more) for more in (0, 1))
        try:
            return fresh if episodes.all() else cleared(state, fresh, wider, episodes)
        except NotPerEpisode:
            raise InputError(
                f"a vector environment restarts single episodes, and a part of the memory of "
                f"{self!r} has no fixed entry for each. Define its `restarted(state, episodes)`, "
                "or set --env.vectorize=false."
            ) from None

    @cached_property
    def has_memory(self) -> bool:
        return self.initial_state(1) is not None

    def unshared(self) -> Self:
        """This policy for one more caller of `act`: a copy, if it has memory."""
        if not self.has_memory:
            return self
        vars(other := copy(self)).pop("_act_state", None)
        return other

    def at(self, step: int) -> "Policy":
        """The part that acts at `step`. Rollouts batch the members that share it."""
        return self

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"

    def _read(self, observations: Any, masks: Sequence[Any] | None) -> tuple[Array, Array | None]:
        """A user's observations as rows, and the choices that all masks allow, if there are any."""
        own, actions = self.spaces.mask, self.spaces.actions
        rows = self.spaces.observations.rows(observations, mask_follows=masks is not None)
        legal = []
        try:
            if masks is not None:
                if not actions.mask_lengths:
                    raise ValueError("needs discrete actions")
                if not hasattr(masks, "__len__") or len(masks) != len(rows):
                    raise ValueError(f"must hold one mask for each of {len(rows)} observations")
                flat = np.array([read_mask(mask, actions) for mask in masks])
                legal.append(actions.legal(flat))
                if own and own.in_info and flat.shape[1] == len(own.columns):
                    rows[:, own.columns] = flat
            if own:
                legal.append(actions.legal(allowed_by(rows[:, own.columns])))
        except ValueError as error:
            raise InputError(f"the action mask {error}") from None
        return rows, np.all(legal, axis=0) if legal else None


@storable("uniform")
@dataclass(frozen=True, eq=False, repr=False)
class UniformPolicy(Policy):
    def distribution(self, rows: Array, step: int) -> ActionDistribution:
        return self.spaces.uniform_distribution(rows)
