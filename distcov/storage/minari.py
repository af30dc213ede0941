"""A dataset in Minari's format, written by Minari's own storage class."""

import json
import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Tuple

from distcov.data import Dataset
from distcov.envs import Environment
from distcov.envs.recovered import WIDER_START, TerminalFirst
from distcov.envs.spec import Described, describe, last_step
from distcov.errors import InputError
from distcov.redaction import redact, scrub
from distcov.storage.npz import Origin
from distcov.variables import variables_in

log = logging.getLogger(__name__)

DEFAULT_ROOT = "~/.minari/datasets"


def check_minari(path: Path) -> None:
    """Refuse a place where Minari would not find the dataset, or could no longer list others."""
    if not (find_spec("minari") and find_spec("h5py")):
        raise InputError("a Minari dataset needs an extra: pip install 'distcov[minari]'")
    if not re.fullmatch(r"[-\w]+-v\d+", path.name):
        raise InputError(
            f"Minari needs a dataset's folder to be named like cover-v0, not {path.name!r}. "
            "For a NumPy file, end --out with .npz."
        )
    from minari.namespace import NAMESPACE_REGEX

    name = dataset_id(path)
    namespace = name.rpartition("/")[0]
    if namespace and not NAMESPACE_REGEX.fullmatch(namespace):
        raise InputError(
            f"{name!r} is not a Minari id: its namespace {namespace!r} needs two or more "
            "characters, and only letters, digits, - and _. Choose another --out."
        )
    if "data" in namespace.split("/"):
        raise InputError(
            f"{name!r} is not a Minari id: Minari takes any folder that holds one called 'data' "
            "for a dataset. Choose another --out."
        )
    for folder in _namespaces(path):
        if (folder / "data").exists():
            raise InputError(
                f"Minari takes {folder} for a dataset, and would not find {name!r} inside it. "
                "Choose another --out."
            )


def dataset_id(path: Path) -> str:
    """The name by which `minari.load_dataset` finds `path`, if it is under Minari's root."""
    return _place(path)[1].as_posix()


def register_namespace(path: Path) -> None:
    """Make the folders between Minari's root and the dataset at `path` known as namespaces."""
    from minari.namespace import NAMESPACE_METADATA_FILENAME

    for folder in _namespaces(path):
        if not (file := folder / NAMESPACE_METADATA_FILENAME).exists():
            file.write_text("{}")


def _place(path: Path) -> tuple[Path, Path]:
    """Minari's root and the path below it. Outside a root, the parent and the name."""
    for root in filter(None, (os.environ.get("MINARI_DATASETS_PATH"), DEFAULT_ROOT)):
        # Minari follows links, so a path may be under its root before or after they are resolved.
        for settled in (os.path.realpath, os.path.abspath):
            top, full = Path(settled(Path(root).expanduser())), Path(settled(path))
            if top in full.parents:
                return top, full.relative_to(top)
    return path.parent, Path(path.name)


def _namespaces(path: Path) -> list[Path]:
    root, below = _place(path)
    return [root / parent for parent in below.parents[:-1]]


def write_minari(path: Path, name: str, parts: Iterable[Dataset], run: Origin) -> None:
    """Write a dataset. Any reason why its episodes may not replay is logged and saved with it."""
    import minari
    from minari.dataset.minari_storage import MinariStorage

    path.mkdir()
    environment = run.environment
    with closing(environment.plain()) as env:
        spaces = _without_text(env.observation_space), env.action_space
    settings = run.config.values()["env"]
    is_private = bool(variables_in(settings)) or redact(settings) != settings
    spec, why_none, repeats = Described(None) if is_private else describe(environment)
    # A function or a registered id may also hand the environment a secret.
    if is_private or (spec and redact(written := json.loads(spec.to_json())) != written):
        spec, why_none = None, "the environment takes a value that may be a secret"
    mask = environment.spaces.mask
    keys = [*_keys(spaces[0]), *_keys(spaces[1]), *([mask.name] if mask and mask.in_info else [])]
    data_format = "hdf5" if all(map(_is_hdf5_name, keys)) else "arrow"
    # `minari.create_dataset_from_buffers` takes all episodes at once, and writes under its root.
    storage = MinariStorage.new(
        path.absolute() / "data", *spaces, data_format=data_format, jpeg_encoding=False
    )
    storage.update_metadata(
        {
            "dataset_id": name,
            "minari_version": minari.__version__,
            "algorithm_name": "distcov",
            "horizon": environment.horizon,
        }
    )
    unseeded, terminates_at_cut = 0, False
    # Minari's Arrow storage would list all its files after each episode. The size is set below.
    vars(storage)["get_size"] = lambda: 0.0
    for part in parts:
        episodes = list(_episodes(part, environment, is_private))
        if data_format == "arrow":  # which reads 1-D infos only as lists
            for infos in (episode.infos for episode in episodes):
                infos.update({key: info.tolist() for key, info in infos.items() if info.ndim == 1})
        storage.update_episodes(episodes)
        unseeded += sum(episode.seed is None for episode in episodes)
        at_cut = part.steps == last_step(environment)
        terminates_at_cut |= bool((at_cut & part.terminated & ~part.truncated).any())

    storage.update_metadata({"dataset_size": type(storage).get_size(storage)})
    if spec is not None:
        if terminates_at_cut:  # only then, since the spec now needs distcov
            spec.additional_wrappers += (TerminalFirst.wrapper_spec(),)
        needs = ["distcov"] if '"distcov.' in (saved := spec.to_json()) else []
        storage.update_metadata({"env_spec": saved, "requirements": needs})
    if warnings := scrub(list(_replay_warnings(why_none, repeats, unseeded))):
        storage.update_metadata({"description": " ".join(warnings)})
        for warning in warnings:
            log.warning("%s", warning)


def _replay_warnings(why_none: str, repeats: bool, unseeded: int) -> Iterator[str]:
    if why_none:
        yield (
            "The dataset has no environment spec, so recover_environment() will not work: "
            f"{why_none}."
        )
    if not repeats:
        yield (
            "Episodes will not replay: the environment gave two different ones for the same seed "
            "and actions."
        )
    if unseeded:
        yield (
            f"No seed is saved for {unseeded:,} of the episodes, since they shared the random "
            "numbers of a batch. A run with --env.vectorize=false gives each its own."
        )


def _episodes(part: Dataset, environment: Environment, is_private: bool) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    for start, stop in pairwise([*np.flatnonzero(part.steps == 0), len(part)]):
        episode = part[start:stop]
        rows = np.concatenate([episode.observations, episode.next_observations[-1:]])
        seed = -1 if episode.seeds is None else int(episode.seeds[0])
        wider = episode.wider_starts is not None and bool(episode.wider_starts[0])
        columns: dict[str, Any] = {
            "seed": None if seed < 0 else seed,
            "options": None if is_private else _saved_options(environment._options(wider), wider),
            "observations": _without_gaps(part.spaces.observations.restore(rows)),
            "actions": part.spaces.actions.restore(episode.actions),
            "rewards": episode.rewards,
            "terminations": episode.terminated,
            "truncations": episode.truncated,
            "infos": {"member": np.full(len(rows), episode.members[0])},
        }
        if episode.wider_starts is not None:
            columns["infos"]["wider_start"] = np.full(len(rows), wider)
        if (mask := part.spaces.mask) and mask.in_info:
            columns["infos"][mask.name] = rows.take(mask.columns, axis=1).astype(np.int8)
        yield EpisodeBuffer(**columns)


def _saved_options(options: dict[str, Any] | None, wider: bool) -> dict[str, Any] | None:
    """Options that HDF5 would change or refuse are left to the recovered environment."""
    if _fits_hdf5(options):
        return options
    return {WIDER_START: True} if wider else None


def _fits_hdf5(value: Any) -> bool:
    if isinstance(value, dict) and value:
        return all(map(_is_hdf5_name, value)) and all(map(_fits_hdf5, value.values()))
    return type(value) in (bool, float, str) or (type(value) is int and abs(value) < 2**63)


def _is_hdf5_name(key: Any) -> bool:
    return isinstance(key, str) and "/" not in key and key not in ("", ".")


def _keys(space: gym.Space[Any]) -> Iterator[Any]:
    if isinstance(space, Dict):
        yield from space.keys()
    for part in space.values() if isinstance(space, Dict) else getattr(space, "spaces", ()):
        yield from _keys(part)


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
