"""A Gymnasium spec that makes a run's environment again, and seeds that replay its episodes."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec, load_env_creator
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import TimeLimit

from distcov.envs import recovered
from distcov.envs.adapters.legality import fill_mask, first_illegal
from distcov.envs.environment import Environment
from distcov.envs.loading.naming import self_contained
from distcov.envs.loading.recipe import Env, Recipe
from distcov.envs.recovered import Unwritable, Writer
from distcov.seeds import Seed
from distcov.spaces import Spaces, unstack

PROBE_STEPS = 100
_ONE_FOR_ONE = (gym.ObservationWrapper, gym.ActionWrapper, gym.RewardWrapper)


class Described(NamedTuple):
    spec: EnvSpec | None
    why_none: str = ""
    repeats: bool = True
    """Whether a seed and the same actions gave the same episode twice."""


def with_episode_seeds(environment: Environment) -> Environment:
    """Stepped one instance at a time, since the episodes of a batch share one random stream."""
    if environment.form == "pool":  # it seeds each episode as the single environment does
        return environment
    if environment.form == "array":
        with closing(environment.plain()) as first, closing(environment.plain()) as second:
            if first.unwrapped is second.unwrapped:
                return environment
    return replace(environment, form="loop")


def last_step(environment: Environment) -> int:
    """The step at which the horizon or the time limit cuts an episode."""
    return min(environment.horizon, environment.limit or environment.horizon) - 1


def describe(environment: Environment) -> Described:
    """The first spec that, after its way through JSON, plays as the environment does."""
    wanted, again = _probe(lambda: TimeLimit(environment.plain(), environment.horizon), environment)
    repeats, reasons = data_equivalence(wanted, again), []
    compared = slice(None if repeats else 1)  # the spaces come first
    for recipe in _recipes(environment):
        for build in (_plain_spec, _distcov_spec):
            try:
                spec = EnvSpec.from_json(build(recipe, environment).to_json())
                found, _ = _probe(spec.make, environment)
                if data_equivalence(found[compared], wanted[compared]):
                    return Described(spec, repeats=repeats)
                reason = "made again from its settings, it plays differently"
            except Unwritable as error:
                reason = str(error)
            except Exception as error:
                reason = f"making it again raised {type(error).__name__}: {error!s:.200}"
        reasons.append(reason)
    return Described(None, reasons[0], repeats)


def _recipes(environment: Environment) -> Iterator[Recipe]:
    """The run's own, and then what Gymnasium recorded, for a lambda around `gymnasium.make`."""
    recipe = environment._make.function
    assert isinstance(recipe, Recipe)
    yield recipe
    with closing(recipe()) as env:
        spec = env.spec
    if spec is not None:
        with suppress(Unwritable, ImportError, AttributeError):
            wrappers = tuple(map(_recorded, spec.additional_wrappers))
            yield Recipe(self_contained(replace(spec, additional_wrappers=())), {}, wrappers)


def _recorded(spec: WrapperSpec) -> tuple[Callable[..., Any], dict[str, Any]]:
    wrapper = load_env_creator(spec.entry_point)
    if spec.kwargs is None and len(inspect.signature(wrapper).parameters) > 1:
        raise Unwritable(f"{spec.name} does not record its arguments")
    return wrapper, spec.kwargs or {}


def _plain_spec(recipe: Recipe, environment: Environment) -> EnvSpec:
    """One that needs Gymnasium and installed packages alone."""
    target, writer = recipe.target, Writer()
    if not isinstance(target, EnvSpec):
        target = EnvSpec(_id(recipe), target)
    kwargs = target.kwargs | recipe.kwargs
    for of_make in ("max_episode_steps", "disable_env_checker"):
        kwargs.pop(of_make, None)
    vector = getattr(gym.registry.get(target.id), "vector_entry_point", None)
    wrappers = tuple(
        WrapperSpec(getattr(wrapper, "__name__", ""), writer.name(wrapper), writer.write(arguments))
        for wrapper, arguments in recipe.wrappers
    )
    spec = replace(
        target,
        entry_point=writer.name(target.entry_point),
        vector_entry_point=vector if isinstance(vector, str) else None,
        kwargs=writer.write(kwargs),
        max_episode_steps=last_step(environment) + 1,
        disable_env_checker=True,
        additional_wrappers=wrappers,
    )
    # Gymnasium puts the time limit inside the wrappers, and the horizon counts steps outside them.
    same_clock = environment.horizon == environment.limit or all(
        any(getattr(wrapper, "step", None) is kind.step for kind in _ONE_FOR_ONE)
        for wrapper, _ in recipe.wrappers
    )
    settings = environment.settings
    has_options = settings.reset_options or settings.training_reset_options
    if has_options or target.additional_wrappers or not (writer.is_plain and same_clock):
        raise Unwritable("it needs distcov's entry point")
    return spec


def _distcov_spec(recipe: Recipe, environment: Environment) -> EnvSpec:
    options = environment._options(False), environment._options(True)
    return EnvSpec(
        _id(recipe),
        f"{recovered.__name__}:make",
        max_episode_steps=last_step(environment) + 1,
        disable_env_checker=True,
        kwargs=recovered.arguments_of_make(recipe, *options),
    )


def _id(recipe: Recipe) -> str:
    target = recipe.target
    return target.id if isinstance(target, EnvSpec) else f"{getattr(target, '__name__', 'Env')}-v0"


def _probe(make: Callable[[], Env], environment: Environment) -> list[list[Any]]:
    """One instance plays the same episode twice. Each record starts with the spaces."""
    records = []
    with warnings.catch_warnings(action="ignore"), closing(make()) as env:
        for _ in range(2):
            (observation, info), rng = env.reset(seed=0), Seed(0).rng()
            record = [(str(env.observation_space), str(env.action_space)), deepcopy(observation)]
            for _ in range(PROBE_STEPS):
                try:
                    action = _uniform_action(environment.spaces, observation, info, rng)
                    observation, reward, terminated, truncated, info = env.step(action)
                except Exception as error:  # it may refuse an action that no policy would take
                    record.append(type(error).__name__)
                    break
                record.append((deepcopy(observation), float(reward), terminated, truncated))
                if terminated or truncated:
                    break
            records.append(record)
    return records


def _uniform_action(spaces: Spaces, observation: Any, info: Any, rng: np.random.Generator) -> Any:
    rows = spaces.observations.rows([observation], mask_follows=True)
    fill_mask(spaces, rows[0], info)
    codes = spaces.uniform(rows, rng)
    if illegal := first_illegal(spaces, rows, codes):
        raise illegal[1]
    return unstack(spaces.actions.restore(codes))[0]
