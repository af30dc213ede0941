"""Choosing how a batch of an environment is stepped, and how many episodes it has."""

from typing import Literal, TypeAlias

from distcov.envs.adapters.array_batch import SAFE_AUTORESET
from distcov.envs.adapters.loop_batch import peel
from distcov.envs.array_env import ArrayEnv
from distcov.envs.loading.recipe import Env, EnvRecipe
from distcov.envs.settings import EnvSettings
from distcov.envs.suites.pool import is_pooled
from distcov.spaces import Spaces

Form: TypeAlias = Literal["array", "vector", "pool", "loop"]

TASK_EPISODES = {"array": 256, "vector": 128, "pool": 512, "loop": 64}
SIMULATOR_EPISODES = 12
"""Task size for Gymnasium's environments with observations larger than `SMALL_OBSERVATION`. Their
steps are slow enough to hide a task's overhead, and many instances would overflow the CPU cache."""
SMALL_OBSERVATION = 4
POOLED_SIMULATOR_EPISODES = 24
"""Task size for EnvPool's tasks that observe images, float64 or more than `FEW_FLOATS` floats."""
FEW_FLOATS = 8
UNKNOWN_EPISODES = 8
"""Task size for third-party environments. They may be slow, so a batch must spread over actors."""
TASK_BYTES = 128 * 2**20
"""Tasks take fewer episodes where their observations would need more than this."""


def choose_form(recipe: EnvRecipe, settings: EnvSettings, env: Env, spaces: Spaces) -> Form:
    core = env.unwrapped
    # A batch steps on past the end of an episode, where no action need be legal.
    if spaces.mask or not settings.vectorize or peel(env)[0] is not core:
        return "loop"
    if isinstance(core, ArrayEnv):
        return "loop" if settings.reset_options or settings.training_reset_options else "array"
    if recipe.wrappers or settings.task_episodes == 1:
        return "loop"
    if is_pooled(recipe.target):
        return "pool"
    return "vector" if getattr(recipe.target, "vector_entry_point", None) else "loop"


def task_episodes(settings: EnvSettings, form: Form, core: Env, spaces: Spaces, steps: int) -> int:
    wanted = settings.task_episodes or _default_episodes(form, core, spaces)
    size = max(spaces.observations.row_bytes, 4 * spaces.actions.size)
    return max(1, min(wanted, TASK_BYTES // ((steps + 1) * size)))


def _default_episodes(form: Form, core: Env, spaces: Spaces) -> int:
    observations = spaces.observations.bare
    if form == "loop" and not is_from_gymnasium(core):
        return UNKNOWN_EPISODES
    if form == "loop" and observations.size > SMALL_OBSERVATION:
        return SIMULATOR_EPISODES
    is_body = observations.dtype == "float64" or (~observations.columns.whole).sum() > FEW_FLOATS
    if form == "pool" and (observations.images or is_body):
        return POOLED_SIMULATOR_EPISODES
    return TASK_EPISODES[form]


def is_from_gymnasium(core: Env) -> bool:
    return type(core).__module__.startswith("gymnasium.envs.")


def vector_difference(recipe: EnvRecipe, single: Env, limit: int | None) -> str | None:
    """How the vector version declares itself to differ. None: it cannot be used at all."""
    try:
        vector = recipe(1)
    except Exception:  # it may not take the arguments that the plain version took
        return None
    vector.close()
    if vector.metadata.get("autoreset_mode") not in SAFE_AUTORESET:
        return None
    for space in ("observation_space", "action_space"):
        if getattr(vector, f"single_{space}", None) != getattr(single, space):
            return f"it has another {space.replace('_', ' ')}"
    own_limit = getattr(vector.unwrapped, "max_episode_steps", None)
    if isinstance(own_limit, int) and own_limit < (limit or 1):
        return f"its time limit is {own_limit} steps"
    return ""
