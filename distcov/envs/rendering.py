"""Making an instance that renders to arrays. Rendering can abort a process: use a spare one."""

import os
import sys
from contextlib import suppress
from dataclasses import replace
from typing import Any

from distcov.envs.environment import Environment
from distcov.envs.loading.portable import Portable
from distcov.envs.loading.recipe import Env, EnvRecipe, fit_arguments
from distcov.errors import InputError

MODE = {"render_mode": "rgb_array"}


def headless() -> dict[str, str]:
    """The variables for a process that opens no window and no audio device."""
    variables = dict(os.environ, SDL_VIDEODRIVER="dummy", SDL_AUDIODRIVER="dummy", MPLBACKEND="agg")
    has_display = any(map(variables.get, ("DISPLAY", "WAYLAND_DISPLAY")))
    if sys.platform == "linux" and not has_display:
        variables.setdefault("MUJOCO_GL", "egl")  # its default needs a display
    return variables


def rendering(environment: Environment, side: int) -> Env:
    """`environment.plain()` in the mode `rgb_array`. Frames of `side` pixels are enough."""
    recipe = environment._make.function
    with suppress(InputError):  # it takes no such argument
        if isinstance(recipe, EnvRecipe) and fit_arguments(recipe.target, MODE):
            recipe = replace(recipe, kwargs=recipe.kwargs | MODE)
    env = replace(environment, _make=Portable(recipe)).plain()
    if env.render_mode != "rgb_array":  # a function made it; most read the mode only as they render
        env.unwrapped.render_mode = "rgb_array"
    _lower_mujoco_quality(env, side)
    return env


def _lower_mujoco_quality(env: Env, side: int) -> None:
    """Shrink frames to `side` and drop effects.

    With no GPU, a large frame with shadows and reflections takes some 20 times as long.
    """
    renderer = getattr(env.unwrapped, "mujoco_renderer", None)
    if renderer and renderer.viewer is None:  # or its size is already fixed
        shrink = min(1, side / max(renderer.width, renderer.height))
        renderer.width = round(renderer.width * shrink)
        renderer.height = round(renderer.height * shrink)
    owner = renderer or getattr(env.unwrapped, "physics", None)  # Gymnasium's, or dm_control's
    model: Any = getattr(owner, "model", None)
    if hasattr(model, "light_castshadow"):
        model.light_castshadow[:] = 0
        model.mat_reflectance[:] = 0
