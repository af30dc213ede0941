"""The policy interface, and the policies that are tables."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from distcov.arrays import Array, positions
from distcov.errors import InputError, checked_step
from distcov.policies.memory import NotPerEpisode, cleared
from distcov.spaces import Spaces, unstack
from distcov.spaces.masks import allowed_by, read_mask
from distcov.storable import storable

State: TypeAlias = Any
"""What a policy remembers of a batch of episodes, such as an (episodes, size) array."""


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A rule for acting at every step.

    `act` and `probabilities` use the environment's own spaces. `choose` and `distribution` are
    their batched forms on rows and codes (see `distcov.spaces`). Those two may ignore an action
    mask: `choose_legal`, which rollouts use, confines any policy to the legal actions.

    A policy with memory defines `initial_state` and `choose_with_state` in place of those two.
    `play` is the batched step of any policy, with memory or without.
    """

    spaces: Spaces

    def act(
        self, observation: Any, step: int, rng: np.random.Generator, action_mask: Any = None
    ) -> Any:
        """An action for one observation, ready for `env.step`.

        `action_mask` is the mask from `info`, which a policy that was learned with one requires.
        One in the observation is honoured without it.
        A policy with memory follows one episode at a time, and step 0 begins a new one.
        """
        actions, step = self.spaces.actions, checked_step(step)
        rows, legal = self._given([observation], None if action_mask is None else [action_mask])
        if legal is not None and not actions.any_legal(legal)[0]:
            raise InputError("the action mask allows no action")
        if self.has_memory:
            state = vars(self).get("_act_state") if step else None
            codes, vars(self)["_act_state"] = self.play(rows, step, rng, state, legal)
        else:
            codes = self.choose_legal(rows, step, rng, legal)
        return unstack(actions.restore(codes))[0]

    def probabilities(self, observations: Any, step: int, action_mask: Any = None) -> Array:
        """Each action's probability for a batch of observations: (n, actions).

        `action_mask` has a mask for each. Where one allows no action, all probabilities are 0.
        For actions in parts, the columns are the choices of one part after another.
        For a table of continuous actions, they are its prototypes.
        """
        actions = self.spaces.actions
        if actions.continuous and not self._has_prototypes:
            actions.require_finite("Policy.probabilities")
        rows, legal = self._given(observations, action_mask)
        weights = self.distribution(rows, checked_step(step)).astype(np.float64)
        if legal is None:
            return weights if actions.continuous else actions.choices.shares(weights)
        possible = actions.any_legal(legal)[:, None]
        return self._confined(weights, legal | ~possible) * possible

    def play(
        self,
        rows: Array,
        step: int,
        rng: np.random.Generator,
        state: State = None,
        legal: Array | None = None,
    ) -> tuple[Array, State]:
        """A legal code for each episode, and the state for their next step. None begins them."""
        state = self.initial_state(len(rows)) if state is None else state
        if state is None:
            return self.choose_legal(rows, step, rng, legal), None
        codes, state = self.choose_with_state(rows, step, rng, state)
        return UniformPolicy(self.spaces)._made_legal(codes, rows, step, rng, legal), state

    def choose_legal(
        self, rows: Array, step: int, rng: np.random.Generator, legal: Array | None = None
    ) -> Array:
        """`choose`, given that the action is legal: by default, by the masks in `rows`."""
        return self._made_legal(self.choose(rows, step, rng), rows, step, rng, legal)

    def distribution(self, rows: Array, step: int) -> Array:
        """(n, actions), for a finite action set."""
        why = ": its actions depend on its memory" if self.has_memory else ""
        raise TypeError(f"{self!r} has no table of probabilities{why}")

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        actions = self.spaces.actions
        return (actions.draw if actions.in_parts else draw)(self.distribution(rows, step), rng)

    def initial_state(self, episodes: int) -> State:
        """The memory with which `episodes` episodes begin, or None for a policy that has none."""
        return None

    def choose_with_state(
        self, rows: Array, step: int, rng: np.random.Generator, state: State
    ) -> tuple[Array, State]:
        """`choose` with memory: the codes, and the next state.

        The episodes keep their order, and those that have ended stay as padding. `play` replaces
        an illegal code with a uniformly random legal one.
        """
        raise NotImplementedError(f"{self!r} has an initial_state, and needs choose_with_state")

    def restarted(self, state: State, episodes: Array) -> State:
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

    @property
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

    @property
    def _has_prototypes(self) -> bool:
        return False

    def _made_legal(
        self, codes: Array, rows: Array, step: int, rng: np.random.Generator, legal: Array | None
    ) -> Array:
        """`codes`, with the illegal ones drawn again from this policy's legal choices."""
        if legal is None and not self.spaces.mask:
            return codes
        actions, legal = self.spaces.actions, self.spaces.legal(rows) if legal is None else legal
        if (again := ~actions.allows(legal, codes)).any():
            codes, weights = codes.copy(), self.distribution(rows[again], step)
            codes[again] = actions.draw(self._confined(weights, legal[again]), rng)
        return codes

    def _confined(self, weights: Array, legal: Array) -> Array:
        """Probabilities of the legal choices: equal ones, where the policy gives them no weight."""
        choices, weights = self.spaces.actions.choices, weights * legal
        return choices.shares(np.where(choices.totals(weights) > 0, weights, legal))

    def _given(self, observations: Any, masks: Sequence[Any] | None) -> tuple[Array, Array | None]:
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


def draw(weights: Array, rng: np.random.Generator) -> Array:
    """Sample a column index from each row of unnormalised `weights`."""
    cumulative = weights.cumsum(axis=1)
    thresholds = rng.random((len(weights), 1)) * cumulative[:, -1:]
    return (cumulative > thresholds).argmax(axis=1)


@storable("uniform")
@dataclass(frozen=True, eq=False, repr=False)
class UniformPolicy(Policy):
    def distribution(self, rows: Array, step: int) -> Array:
        actions = self.spaces.actions
        if actions.continuous:
            actions.require_finite("a table of probabilities")
        return actions.choices.shares(self.spaces.legal(rows))

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        return self.spaces.uniform(rows, rng)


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


def greedy(values: Array, rows: Array, spaces: Spaces, randomness: float = 0.0) -> Array:
    """The distribution that is ε-greedy among the legal choices of each part: (n, width)."""
    actions = spaces.actions
    best = actions.features(actions.best(spaces.legal_only(values, rows)))
    legal = spaces.legal(rows)
    return (1 - randomness) * best + randomness * legal / actions.choices.totals(legal)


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


@storable("ranking")
@dataclass(frozen=True, eq=False, repr=False)
class RankingPolicy(Policy):
    """Plays the legal action that ranks highest in a listed state, and uniformly in all others."""

    states: Array
    ranks: Array
    """(states, actions)"""

    @classmethod
    def of(cls, spaces: Spaces, states: Array, values: Array) -> "RankingPolicy":
        """Of equal values, the first ranks highest."""
        last = values.shape[1] - 1
        ranks = last - (-values).argsort(axis=1, kind="stable").argsort(axis=1)
        return cls(spaces, states, ranks.astype(np.min_scalar_type(last)))

    def distribution(self, rows: Array, step: int) -> Array:
        found = positions(self.states, self.spaces.observations.indices(rows))
        listed = found < len(self.states)
        weights = UniformPolicy(self.spaces).distribution(rows, step)
        weights[listed] = greedy(self.ranks[found[listed]], rows[listed], self.spaces)
        return weights
