"""Atari games of ale-py: their frame limit, and a seeded `reset` that does not load the ROM."""

import math
import struct
import sys
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

ENTRY_POINT = "ale_py.env:AtariEnv"
_LENGTH = struct.Struct("<i")
_HEADER_BYTES = 24
"""A saved state has six integers, and then the length and the bytes of the emulator's state."""


def is_game(spec: EnvSpec) -> bool:
    return spec.entry_point == ENTRY_POINT


def hide_banner() -> None:
    """Each process would print one for its first instance."""
    if ale_py := sys.modules.get("ale_py"):
        ale_py.ALEInterface.setLoggerMode(ale_py.LoggerMode.Error)


def step_limit(core: Any) -> int | None:
    """The most steps that fit in the game's frame limit. None for any other environment."""
    if not _is_atari(core) or (frames := core.ale.getInt("max_num_frames_per_episode")) <= 0:
        return None
    return math.ceil(frames / np.min(core._frameskip))


def speed_up_reset(core: Any, *, untouched: bool) -> None:
    """Spare a seeded `reset` the loading of the ROM. `untouched`: the game is still as loaded."""
    if _is_atari(core) and "load_game" not in vars(core):
        core.load_game = _Reloader(core, untouched)


def _is_atari(core: Any) -> bool:
    return type(core) is getattr(sys.modules.get("ale_py"), "AtariEnv", None)


class _Reloader:
    """Stands in for `load_game`, which takes as long as several hundred steps.

    A seeded `reset` loads the ROM only to seed the generator of sticky actions. So this restores
    the state that a load left, with that generator replaced. The episodes are the same. If the
    generator is not found as it was seeded, the load has drawn from it or ale-py saves it in
    another way, and the ROM is loaded as usual.
    """

    def __init__(self, core: Any, is_loaded: bool) -> None:
        self._core = core
        self._loaded_with = self._settings()
        self._state_parts = self._split() if is_loaded else None

    def __call__(self) -> None:
        ale = self._core.ale
        if self._state_parts is None or self._loaded_with != self._settings():
            type(self._core).load_game(self._core)
            self._loaded_with, self._state_parts = self._settings(), self._split()
            return
        header, before, after = self._state_parts
        emulator = before + _generator(ale)
        saved = header + _LENGTH.pack(len(emulator)) + emulator + after
        ale.restoreState(sys.modules["ale_py"].ALEState(saved))

    def _settings(self) -> tuple[Any, ...]:
        """What takes effect at a load, and a wrapper may change between episodes."""
        core = self._core
        stickiness = core.ale.getFloat("repeat_action_probability")
        frames = core.ale.getInt("max_num_frames_per_episode")
        return core._game, core._game_mode, core._game_difficulty, stickiness, frames

    def _split(self) -> tuple[bytes, bytes, bytes] | None:
        """The saved state's header, the emulator up to its generator, and what follows that."""
        ale = self._core.ale
        saved, generator = ale.cloneState(include_rng=True).serialize(), _generator(ale)
        start = _HEADER_BYTES + _LENGTH.size
        end = start + _LENGTH.unpack_from(saved, _HEADER_BYTES)[0]
        if not saved[start:end].endswith(generator):
            return None
        return saved[:_HEADER_BYTES], saved[start : end - len(generator)], saved[end:]


def _generator(ale: Any) -> bytes:
    """A `std::mt19937` just seeded, as ale-py saves it. NumPy's legacy seeding is the same."""
    state: Any = np.random.RandomState(ale.getInt("random_seed") % 2**32).get_state()
    text = " ".join(map(str, [*state[1].tolist(), state[2]])).encode()
    return _LENGTH.pack(len(text)) + text
