"""A Gymnasium spec that makes a run's environment again, and seeds that replay its episodes.

`env.spec.to_json()` alone does not serve. It has no reset options, lacks the arguments of most
wrappers, turns tuples into lists, and puts the time limit inside wrappers that repeat actions.
"""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from copy import deepcopy
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec, load_env_creator
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import TimeLimit

from distcov.envs import recovered
from distcov.envs.adapters.legality import fill_mask, first_illegal
from distcov.envs.environment import Environment
from distcov.envs.loading.arguments import Unsaved, encode_value
from distcov.envs.loading.code import code_of
from distcov.envs.loading.naming import lasting_name, self_contained
from distcov.envs.loading.recipe import Env, EnvRecipe
from distcov.seeds import Seed
from distcov.spaces import Spaces, unstack

PROBE_STEPS = 100
_STEPPING_ONCE = (gym.ObservationWrapper.step, gym.ActionWrapper.step, gym.RewardWrapper.step)


class Described(NamedTuple):
    spec: EnvSpec | None
    why_none: str = ""
    repeats: bool = True
    """Whether a seed and the same actions gave the same episode twice."""


class _NoSpec(Exception):
    """Why another process could not make this environment from JSON."""


def with_episode_seeds(environment: Environment) -> Environment:
    """`environment`, stepped in a loop, since the episodes of a batch share one random stream."""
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
            except _NoSpec as error:
                reason = str(error)
            except Exception as error:
                reason = f"making it again raised {type(error).__name__}: {error!s:.200}"
        reasons.append(reason)
    return Described(None, reasons[0], repeats)


def _recipes(environment: Environment) -> Iterator[EnvRecipe]:
    """The run's recipe, then one from `env.spec`, which serves a lambda around `gymnasium.make`."""
    recipe = environment._make.function
    assert isinstance(recipe, EnvRecipe)
    yield recipe
    with closing(recipe()) as env:
        spec = env.spec
    if spec is not None:
        with suppress(_NoSpec, ImportError, AttributeError):
            wrappers = tuple(map(_recorded, spec.additional_wrappers))
            yield EnvRecipe(self_contained(replace(spec, additional_wrappers=())), {}, wrappers)


def _recorded(spec: WrapperSpec) -> tuple[Callable[..., Any], dict[str, Any]]:
    wrapper = load_env_creator(spec.entry_point)
    if spec.kwargs is None and len(inspect.signature(wrapper).parameters) > 1:
        raise _NoSpec(f"{spec.name} does not record its arguments")
    return wrapper, spec.kwargs or {}


def _plain_spec(recipe: EnvRecipe, environment: Environment) -> EnvSpec:
    """A spec that needs only Gymnasium and installed packages."""
    target = _as_spec(recipe.target)
    kwargs = target.kwargs | recipe.kwargs
    for of_make in ("max_episode_steps", "disable_env_checker"):
        kwargs.pop(of_make, None)
    vector = getattr(gym.registry.get(target.id), "vector_entry_point", None)
    spec = replace(
        target,
        entry_point=_installed_name(target.entry_point),
        vector_entry_point=vector if isinstance(vector, str) else None,
        kwargs=kwargs,
        max_episode_steps=last_step(environment) + 1,
        disable_env_checker=True,
        additional_wrappers=tuple(
            WrapperSpec(wrapper.__name__, _installed_name(wrapper), arguments)
            for wrapper, arguments in recipe.wrappers
        ),
    )
    keeps_types = data_equivalence(asdict(EnvSpec.from_json(spec.to_json())), asdict(spec))
    # Gymnasium puts the time limit inside the wrappers, and the horizon counts steps outside them.
    same_clock = environment.horizon == environment.limit or all(
        getattr(wrapper, "step", None) in _STEPPING_ONCE for wrapper, _ in recipe.wrappers
    )
    has_options = environment.settings.reset_options or environment.settings.training_reset_options
    if has_options or target.additional_wrappers or not (keeps_types and same_clock):
        raise _NoSpec("it needs distcov's entry point")
    return spec


def _distcov_spec(recipe: EnvRecipe, environment: Environment) -> EnvSpec:
    """A spec whose entry point is `recovered.make`."""
    folders = set()

    def located(value: Any) -> Any:
        """A path, class or function in a form that is found from any folder."""
        if isinstance(value, Path) and value.exists():
            return value.absolute()
        if not callable(value):
            return value
        if code := code_of(name := _import_name(value)):
            folders.add(code.folder)
        return {"$import": name}

    target = recipe.target
    if isinstance(target, EnvSpec):
        target = replace(target, vector_entry_point=None)
    options = environment._options(False), environment._options(True)
    try:
        parts = encode_value([target, recipe.kwargs, recipe.wrappers, *options], located)
    except Unsaved as error:
        raise _NoSpec(f"an argument of the type {error} cannot be saved as JSON") from None
    return EnvSpec(
        _as_spec(target).id,
        f"{recovered.__name__}:make",
        max_episode_steps=last_step(environment) + 1,
        disable_env_checker=True,
        kwargs={"distcov_recipe": parts, "distcov_folders": sorted(folders)},
    )


def _as_spec(target: EnvSpec | Callable[..., Any]) -> EnvSpec:
    if isinstance(target, EnvSpec):
        return target
    return EnvSpec(f"{getattr(target, '__name__', 'Env')}-v0", target)


def _import_name(creator: Any) -> str:
    name = lasting_name(creator)
    if name is None or name.startswith(("__main__:", "__mp_main__:")):
        raise _NoSpec(
            f"{getattr(creator, '__qualname__', type(creator).__name__)} cannot be imported by its "
            "name. Define it with `class` or `def` at the top level of a file other than the "
            "running script"
        )
    return name


def _installed_name(creator: Any) -> str:
    if code_of(name := _import_name(creator)):
        raise _NoSpec(f"{name} is not installed")
    return name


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
