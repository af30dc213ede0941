"""Finite MDPs as environments that publish their table."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from distcov.arrays import Array
from distcov.envs.array_env import ArrayEnv
from distcov.errors import InputError
from distcov.exact import BlockMDP, FiniteMDP, LowRankMDP
from distcov.exact.table import numbers

HORIZON = 10
VECTOR_NOISE = 0.1
"""The standard deviation of each state's fixed offset, in vector observations."""


class FiniteEnv(ArrayEnv):
    """Any finite MDP. A state is seen as its number, or as its row of `vectors` (states, size).

    `hidden_states` (states,) labels each state for evaluation, for example with its block.
    """

    def __init__(
        self,
        mdp: FiniteMDP,
        horizon: int | None = None,
        *,
        vectors: Any = None,
        hidden_states: Array | None = None,
    ) -> None:
        self.finite_mdp, self.horizon, self._hidden_states = mdp, horizon, hidden_states
        self.action_space = Discrete(mdp.actions)
        self.observation_space = Discrete(mdp.states)
        self.state_observations: Array = np.arange(mdp.states)
        if vectors is not None:
            rows = numbers(vectors, "the vectors").astype(np.float32)
            if rows.ndim != 2 or not len(rows) == len(np.unique(rows, axis=0)) == mdp.states:
                raise InputError(f"the vectors must be {mdp.states} distinct rows of numbers")
            self.state_observations = rows
            self.observation_space = Box(rows.min(axis=0) - 1e-3, rows.max(axis=0) + 1e-3)

    def start(self, episodes: int, rng: np.random.Generator, training: bool) -> Array:
        return rng.choice(self.finite_mdp.states, episodes, p=self.finite_mdp.start)

    def advance(
        self, state: Array, actions: Array, step: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        table = self.finite_mdp.table(step)
        outcomes = table.draw(state * table.actions + actions, rng)
        return table.next_states[outcomes], table.rewards[outcomes], table.ends[outcomes]

    def observe(self, state: Array, step: int, rng: np.random.Generator) -> Array:
        return self.state_observations[state]

    def hidden(self, state: Array, step: int) -> Array | None:
        return None if self._hidden_states is None else self._hidden_states[state]

    @property
    def initial_state_distrib(self) -> Array:
        return self.finite_mdp.start

    @cached_property
    def P(self) -> list[list[list[tuple[float, int, float, bool]]]]:
        """The table in the form of Gymnasium's toy-text environments, if all steps share it."""
        table, *later = self.finite_mdp.tables
        if later:
            raise AttributeError("an MDP with a table for each step has no single `P`")
        listed: list[Any] = [[[] for _ in range(table.actions)] for _ in range(table.states)]
        columns = table.pairs, table.probabilities, table.next_states, table.rewards, table.ends
        for pair, *outcome in zip(*(column.tolist() for column in columns), strict=True):
            listed[pair // table.actions][pair % table.actions].append(tuple(outcome))
        return listed


def block_env(
    latent_states: int = 6, block: int = 8, actions: int = 3, seed: int = 0, vectors: bool = False
) -> FiniteEnv:
    """A random block MDP. As a vector, a state is its one-hot block plus an offset of its own."""
    family = BlockMDP.random(latent_states, block, actions, seed)
    rows = _offset(np.eye(latent_states)[family.decoder], seed) if vectors else None
    return FiniteEnv(family.mdp, HORIZON, vectors=rows, hidden_states=family.decoder)


def low_rank_env(
    states: int = 50, actions: int = 4, rank: int = 5, seed: int = 0, vectors: bool = False
) -> FiniteEnv:
    """A random low-rank MDP. As a vector, a state is the direction of its ψ plus an offset."""
    family = LowRankMDP.random(states, actions, rank, seed)
    totals = family.embeddings.sum(axis=1, keepdims=True)
    rows = _offset(family.embeddings / np.where(totals, totals, 1), seed) if vectors else None
    return FiniteEnv(family.mdp, HORIZON, vectors=rows)


def _offset(centres: Array, seed: int) -> Array:
    return np.random.default_rng([seed, 1]).normal(centres, VECTOR_NOISE)
