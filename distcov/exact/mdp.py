"""Finite MDPs: occupancies by forward recursion, and optimal policies by backward induction.

A policy here is an array: integer actions (steps, states), or probabilities
(steps, states, actions). Past its last step it acts uniformly.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError, checked_step
from distcov.exact.table import Moves, TransitionTable, check_size, distribution, numbers


class OptimalPolicy(NamedTuple):
    value: float
    """The expected reward from the start."""
    actions: Array
    """(steps, states)"""


@dataclass(frozen=True, eq=False)
class FiniteMDP:
    start: Array
    """(states,): the distribution at step 0."""
    tables: tuple[TransitionTable, ...]
    """`tables[h]` leads from step h to the next. The last holds for all later steps."""
    cache: dict[Any, Array] = field(default_factory=dict, init=False, repr=False)
    """Expensive results that depend only on the MDP."""

    def __post_init__(self) -> None:
        if len({(table.states, table.actions) for table in self.tables}) != 1:
            raise InputError("an MDP needs one or more tables, all of the same states and actions")
        object.__setattr__(self, "start", distribution(self.start, "the start", (self.states,)))

    @classmethod
    def from_arrays(
        cls, start: Any, transitions: Any, *, terminal: Any = None, rewards: Any = None
    ) -> "FiniteMDP":
        """From dense or sparse transition probabilities.

        `transitions` is (states, actions, states), or a SciPy matrix (states × actions, states), or
        a sequence of either with one for each step. An episode ends on reaching a state where
        `terminal` (states,) is true. `rewards` is (states, actions).
        """
        if _is_sparse(transitions):
            steps = [transitions]
        elif isinstance(transitions, list | tuple) and any(map(_is_sparse, transitions)):
            steps = list(transitions)
        else:
            if isinstance(transitions, np.ndarray):  # before any copy is made
                check_size(0, int(np.count_nonzero(transitions)))
            dense = numbers(transitions, "the transitions")
            steps = list(dense) if dense.ndim == 4 else [dense]
        return cls(start, tuple(_table(step, terminal, rewards) for step in steps))

    @classmethod
    def from_gymnasium(cls, env: Any) -> "FiniteMDP":
        """From `P` and `initial_state_distrib`, as Gymnasium's toy-text environments have them.

        Wrappers and time limits are not looked at.
        """
        core, name = env.unwrapped, type(env.unwrapped).__name__
        if not isinstance(getattr(core, "P", None), Mapping | list | tuple):
            raise InputError(f"{name} does not publish its transitions as `P`")
        if not hasattr(core, "initial_state_distrib"):
            raise InputError(f"{name} does not publish its start as `initial_state_distrib`")
        try:
            states, actions = int(core.observation_space.n), int(core.action_space.n)
            first_state, first_action = core.observation_space.start, core.action_space.start
        except AttributeError:
            raise InputError(f"{name} has a table, but its spaces are not Discrete") from None
        check_size(states * actions, 0)
        try:
            pairs = product(range(states), range(actions))
            rows = (core.P[first_state + state][first_action + action] for state, action in pairs)
            outcomes = [
                (pair, target - first_state, probability, ends, reward)
                for pair, row in enumerate(rows)
                for probability, target, reward, ends in row
            ]
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"{name}.P[state][action] must list (probability, next state, reward, terminated) "
                f"for every state and action: {error!r}"
            ) from None
        columns = numbers(outcomes, f"{name}.P").reshape(-1, 5).T
        return cls(core.initial_state_distrib, (TransitionTable.of((states, actions), *columns),))

    @property
    def states(self) -> int:
        return self.tables[0].states

    @property
    def actions(self) -> int:
        return self.tables[0].actions

    @cached_property
    def moves(self) -> Moves:
        return Moves.of(self.tables)

    def table(self, step: int) -> TransitionTable:
        return self.tables[min(checked_step(step), len(self.tables) - 1)]

    def work(self, steps: int) -> int:
        """The operation count of one backward induction over `steps`, used for size limits."""
        return steps * (max(len(table.pairs) for table in self.tables) + self.states * self.actions)

    def truncated(self, steps: int) -> "FiniteMDP":
        """This MDP under a time limit: every episode ends after `steps` steps."""
        last = self.table(steps - 1)
        ending = replace(last, ends=np.ones_like(last.ends))
        return FiniteMDP(self.start, (*map(self.table, range(steps - 1)), ending))

    def solve(self, rewards: Any, steps: int | None = None) -> OptimalPolicy:
        """Backward induction for the sum of `rewards`, which is (k, states, actions).

        The rewards apply to the last k of `steps` steps. By default `steps` is k.
        """
        from distcov.exact.kernels import backward

        rewards = np.array(numbers(rewards, "the rewards"), order="C")
        steps = len(rewards) if steps is None else steps
        if rewards.shape[1:] != (self.states, self.actions) or len(rewards) > steps:
            raise InputError(
                f"the rewards must have the shape {(self.states, self.actions)} at each of up to "
                f"{steps} steps, and their shape is {rewards.shape}"
            )
        chosen = np.empty((steps, self.states), np.min_scalar_type(self.actions - 1))
        return OptimalPolicy(float(self.start @ backward(self.moves, rewards, chosen)), chosen)

    def solve_step(self, reward: Any, step: int) -> OptimalPolicy:
        """The best policy for a `reward` (states, actions) that is paid at `step` alone."""
        return self.solve(np.asarray(reward)[None], checked_step(step) + 1)

    def occupancies(self, policy: Any, steps: int) -> Array:
        """(steps, states, actions): the occupancy d^π at each step."""
        policy = self._checked_policy(policy)
        occupancies = np.zeros((steps, self.states, self.actions))
        mass = self.start
        for step, occupancy in enumerate(occupancies):
            if step < len(policy) and policy.ndim == 2:
                occupancy[np.arange(self.states), policy[step]] = mass
            else:
                shares = policy[step] if step < len(policy) else 1 / self.actions
                occupancy[:] = mass[:, None] * shares
            mass = self.table(step).push(occupancy)
        return occupancies

    def occupancy(self, policy: Any, step: int) -> Array:
        """(states, actions): the occupancy d^π at `step`."""
        from distcov.exact.kernels import forward

        policy = self._checked_policy(policy)
        if policy.ndim == 3 or checked_step(step) > len(policy):
            return self.occupancies(policy, checked_step(step) + 1)[step]
        chosen = policy[:step].astype(np.min_scalar_type(self.actions - 1), order="C")
        mass = forward(self.moves, self.start, chosen)[step]
        if step == len(policy):
            return np.repeat(mass[:, None] / self.actions, self.actions, axis=1)
        occupancy = np.zeros((self.states, self.actions))
        occupancy[np.arange(self.states), policy[step]] = mass
        return occupancy

    def mixture_occupancy(self, weights: Any, policies: Any, step: int) -> Array:
        """dᵖ at `step`, where p draws one of `policies` by `weights`."""
        weights = distribution(weights, "the weights", (len(policies),))
        parts = (w * self.occupancy(p, step) for w, p in zip(weights, policies, strict=True))
        return sum(parts, np.zeros((self.states, self.actions)))

    def _checked_policy(self, policy: Any) -> Array:
        policy = np.asarray(policy)
        if policy.ndim == 3:
            shape = len(policy), self.states, self.actions
            return distribution(policy, "a policy", shape, rows=True)
        if policy.shape[1:] != (self.states,) or policy.dtype.kind not in "iu":
            raise InputError(
                f"a policy must be actions of the shape (steps, {self.states}), or probabilities "
                f"(steps, {self.states}, {self.actions}). This is {policy.dtype} {policy.shape}."
            )
        if policy.size and not 0 <= policy.min() <= policy.max() < self.actions:
            raise InputError(f"a policy names an action outside 0 to {self.actions - 1}")
        return policy


def _is_sparse(matrix: Any) -> bool:
    return hasattr(matrix, "tocoo")


def _table(transitions: Any, terminal: Any, rewards: Any) -> TransitionTable:
    shape = np.shape(transitions)
    states = shape[-1] if shape else 0
    if _is_sparse(transitions) and len(shape) == 2 and all(shape) and shape[0] % states == 0:
        sparse, actions = transitions.tocoo(), shape[0] // states
        pairs, targets, probabilities = sparse.row, sparse.col, sparse.data
    elif len(shape) == 3 and all(shape) and shape[0] == states:
        rows, actions = numbers(transitions, "the transitions").reshape(-1, states), shape[1]
        pairs, targets = np.nonzero(rows)
        probabilities = rows[pairs, targets]
    else:
        raise InputError(
            "the transitions must have the shape (states, actions, states), or as a sparse matrix "
            f"(states × actions, states), not {shape}"
        )

    ends = False if terminal is None else numbers(terminal, "terminal", (states,))[targets]
    rewards = (
        0 if rewards is None else numbers(rewards, "the rewards", (states, actions)).take(pairs)
    )
    return TransitionTable.of((states, actions), pairs, targets, probabilities, ends, rewards)
