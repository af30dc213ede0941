"""A dataset in Minari's format, written by Minari's own storage class."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Tuple

from distcov.data import Dataset
from distcov.errors import InputError
from distcov.storage.npz import Origin


def check_minari(path: Path) -> None:
    if not (find_spec("minari") and find_spec("h5py")):
        raise InputError("a Minari dataset needs an extra: pip install 'distcov[minari]'")
    if not re.fullmatch(r"[-\w]+-v\d+", path.name):
        raise InputError(
            f"Minari needs a dataset's folder to be named like cover-v0, not {path.name!r}. "
            "For a NumPy file, end --out with .npz."
        )


def dataset_id(path: Path) -> str:
    """The name by which `minari.load_dataset` finds `path`, if it is under Minari's root."""
    root = Path(os.environ.get("MINARI_DATASETS_PATH") or "~/.minari/datasets").expanduser()
    with suppress(ValueError):
        return path.resolve().relative_to(root.resolve()).as_posix()
    return path.name


def write_minari(path: Path, name: str, parts: Iterable[Dataset], run: Origin) -> None:
    import minari
    from minari.dataset.minari_storage import MinariStorage

    path.mkdir()
    with closing(run.environment.plain()) as env:
        spaces = _without_text(env.observation_space), env.action_space
        has_secrets = run.environment.settings.kwargs != run.config.env.kwargs
        spec = None if has_secrets else _spec(env)
        storage = MinariStorage.new(path.absolute() / "data", *spaces, spec, jpeg_encoding=False)
    storage.update_metadata(
        {"dataset_id": name, "minari_version": minari.__version__, "algorithm_name": "distcov"}
    )
    for part in parts:
        storage.update_episodes(_episodes(part))


def _episodes(part: Dataset) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    for start, stop in pairwise([*np.flatnonzero(part.steps == 0), len(part)]):
        episode = part[start:stop]
        rows = np.concatenate([episode.observations, episode.next_observations[-1:]])
        columns: dict[str, Any] = {
            "observations": _without_gaps(part.spaces.observations.restore(rows)),
            "actions": part.spaces.actions.restore(episode.actions),
            "rewards": episode.rewards,
            "terminations": episode.terminated,
            "truncations": episode.truncated,
            "infos": {"member": np.full(len(rows), episode.members[0])},
        }
        if episode.wider_starts is not None:
            columns["infos"]["wider_start"] = np.full(len(rows), episode.wider_starts[0])
        yield EpisodeBuffer(**columns)


def _spec(env: gym.Env[Any, Any]) -> Any:
    """The environment's spec, if Minari can save it and so make the environment again."""
    if env.spec is None or env.spec.id not in gym.registry:
        return None
    registered = gym.spec(env.spec.id)
    spec = replace(
        env.spec,
        entry_point=registered.entry_point,
        vector_entry_point=registered.vector_entry_point,
    )
    try:
        spec.to_json()
    except (TypeError, ValueError):
        return None
    return spec


def _without_text(space: gym.Space[Any]) -> Any:
    """The part of `space` that observations keep, or None."""
    if isinstance(space, Dict):
        parts = {key: _without_text(part) for key, part in space.items()}
        kept = {key: part for key, part in parts.items() if part is not None}
        return Dict(kept) if kept else None
    if isinstance(space, Tuple):
        items = [part for part in map(_without_text, space) if part is not None]
        return Tuple(items) if items else None
    return space if isinstance(space, Box | Discrete | MultiDiscrete | MultiBinary) else None


def _without_gaps(batch: Any) -> Any:
    """`batch` without the None that stands for text in a tuple."""
    if isinstance(batch, dict):
        return {key: _without_gaps(part) for key, part in batch.items()}
    if isinstance(batch, tuple):
        return tuple(_without_gaps(part) for part in batch if part is not None)
    return batch
