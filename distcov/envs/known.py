"""Reading the transition table that an environment publishes, and checking that it applies.

An environment publishes one as Gymnasium's toy-text environments do, in `P` and
`initial_state_distrib`, or as a `FiniteMDP` in `finite_mdp`. State i is the i-th observation of a
finite space, unless `state_observations` lists them.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, RecordEpisodeStatistics, TimeLimit

from distcov.arrays import Array
from distcov.envs.adapters.array_batch import ArrayBatch
from distcov.envs.batch import BatchEnv
from distcov.envs.builtin.finite import FiniteEnv
from distcov.envs.environment import Environment
from distcov.envs.forms import TASK_EPISODES, is_from_gymnasium
from distcov.errors import InputError
from distcov.exact import FiniteMDP, TransitionTable
from distcov.spaces import Spaces

HARMLESS_WRAPPERS = (TimeLimit, OrderEnforcing, PassiveEnvChecker, RecordEpisodeStatistics)


class NoTableError(InputError):
    """The environment publishes no table at all."""


@dataclass(frozen=True, eq=False)
class KnownMDP:
    """A finite MDP in the spaces of its environment. A `Sampler` can play in it."""

    mdp: FiniteMDP
    spaces: Spaces
    listed_rows: Array | None = None
    """The observation of each state. None: state i is the i-th observation of the space."""
    vouched: bool = True
    """Whether the code that steps the environment is known to follow the table."""

    @classmethod
    def of(cls, mdp: FiniteMDP, spaces: Spaces | None = None) -> "KnownMDP":
        """By default, with plain `Discrete` spaces."""
        return cls(mdp, spaces or Spaces.of(Discrete(mdp.states), Discrete(mdp.actions)))

    def __post_init__(self) -> None:
        listed, mdp = self.listed_rows, self.mdp
        states = self.spaces.observations.states if listed is None else len(listed)
        if (states, self.spaces.actions.count) != (mdp.states, mdp.actions):
            raise InputError(
                f"the table has {mdp.states} states and {mdp.actions} actions, but the spaces "
                f"have {states or 'endless'} and {self.spaces.actions.count or 'endless'}"
            )

    @cached_property
    def rows(self) -> Array:
        """(states, size): the observation of each state."""
        if self.listed_rows is not None:
            return self.listed_rows
        return self.spaces.observations.from_indices(np.arange(self.mdp.states))

    def states(self, rows: Array) -> Array:
        """The state that each observation shows, or -1 if it shows none."""
        if self.listed_rows is None:
            return self.spaces.observations.indices(rows)
        return np.array([self._numbers.get(row.tobytes(), -1) for row in rows], np.int64)

    @property
    def task_episodes(self) -> int:
        return TASK_EPISODES["array"]

    def batched(self) -> BatchEnv:
        return ArrayBatch("the finite MDP", _InSpaces(self), self.spaces, None)

    @cached_property
    def _numbers(self) -> dict[bytes, int]:
        return {row.tobytes(): state for state, row in enumerate(self.rows)}


class _InSpaces(FiniteEnv):
    def __init__(self, known: KnownMDP) -> None:
        super().__init__(known.mdp)
        self._known = known

    def advance(
        self, state: Array, actions: Any, step: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        return super().advance(state, self._known.spaces.actions.encode(actions), step, rng)

    def observe(self, state: Array, step: int, rng: np.random.Generator) -> Any:
        return self._known.spaces.observations.restore(self._known.rows[state])


def published_mdp(environment: Environment) -> KnownMDP:
    """The environment's dynamics, with its time limit. An `InputError` says why there are none."""
    name, spaces = environment.name, environment.spaces
    with environment.plain() as env:
        core = env.unwrapped
        if not (hasattr(core, "finite_mdp") or _has_gymnasium_table(core)):
            raise NoTableError(f"{name} publishes no table of its transitions")
        if spaces.mask:
            raise InputError(f"the table of {name} does not say which actions its mask allows")
        if environment.settings.reset_options:
            raise InputError(f"env.reset_options may change the start that {name} publishes")
        _check_unchanged(env, name)
        mdp = _read(core)
        listed = getattr(core, "state_observations", None)
        vouched = type(core) is FiniteEnv or is_from_gymnasium(core)

    with environment.plain() as again:
        if not data_equivalence(_arrays(mdp), _arrays(_read(again.unwrapped)), exact=True):
            raise InputError(f"{name} has another table each time it is made")
    if environment.limit is not None and environment.limit < environment.horizon:
        mdp = mdp.truncated(environment.limit)
    rows = None if listed is None else spaces.observations.rows(listed)
    if rows is not None and spaces.observations.states == len(rows):
        numbered = np.array_equal(spaces.observations.indices(rows), np.arange(len(rows)))
        rows = None if numbered else rows
    return KnownMDP(mdp, spaces, rows, vouched)


def _has_gymnasium_table(core: Any) -> bool:
    return hasattr(core, "P") and isinstance(core.observation_space, Discrete)


def _read(core: Any) -> FiniteMDP:
    return core.finite_mdp if hasattr(core, "finite_mdp") else FiniteMDP.from_gymnasium(core)


def _check_unchanged(env: gym.Env[Any, Any], name: str) -> None:
    while isinstance(env, gym.Wrapper):
        kind = type(env)
        only_rewards = kind.step is gym.RewardWrapper.step and kind.reset is gym.Wrapper.reset
        if not (kind in HARMLESS_WRAPPERS or only_rewards):
            raise InputError(
                f"the wrapper {kind.__name__} may change what the table of {name} describes"
            )
        env = env.env
    if getattr(env, "fickle_passenger", False):
        raise InputError(f"the table of {name} leaves out its fickle passenger")


def _arrays(mdp: FiniteMDP) -> list[Any]:
    return [
        mdp.start,
        *(getattr(t, part.name) for t in mdp.tables for part in fields(TransitionTable)),
    ]
