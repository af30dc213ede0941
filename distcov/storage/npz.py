"""A dataset as one `.npz` file with a row for each step. See docs/guides/your-learner.md."""

import json
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np
import zstandard

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.envs import Environment
from distcov.errors import InputError
from distcov.redaction import redact
from distcov.spaces.goals import ACHIEVED, DESIRED
from distcov.spaces.layout import Layout

FORMAT = 1
MASKS = {"observations": "action_masks", "next_observations": "next_action_masks"}
"""The arrays for a mask that comes from `info`."""


class Origin(Protocol):
    """The run that a dataset comes from."""

    @property
    def environment(self) -> Environment: ...

    @property
    def config(self) -> Any:
        """Its saved `RunConfig`."""


def write_npz(path: Path, parts: Iterable[Dataset], run: Origin) -> None:
    """Write `parts` as one file, with only one part in memory at a time.

    `np.savez` needs whole arrays, and compresses all or none. Here each array is gathered in a
    temporary file, since its length precedes its data. Only bytes, such as images, are compressed.
    """
    with ExitStack() as stack:
        files: dict[str, IO[bytes]] = {}
        rows = episodes = 0
        for part in parts:
            arrays = dict(_arrays(part, episodes))
            for name, array in arrays.items():
                if name not in files:
                    files[name] = stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
                content, is_bytes = array.tobytes(), array.dtype == np.uint8
                files[name].write(zstandard.compress(content, 1) if is_bytes else content)
            rows, episodes = rows + len(part), episodes + part.episodes

        archive = stack.enter_context(zipfile.ZipFile(path, "w", compresslevel=1))
        for name, array in arrays.items():
            is_bytes = array.dtype == np.uint8
            archive.compression = zipfile.ZIP_DEFLATED if is_bytes else zipfile.ZIP_STORED
            shape = (rows, *array.shape[1:])
            header = {"descr": array.dtype.str, "fortran_order": False, "shape": shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry, files[name] as file:
                np.lib.format.write_array_header_1_0(entry, header)
                file.seek(0)
                if is_bytes:
                    zstandard.ZstdDecompressor().copy_stream(file, entry)
                else:
                    shutil.copyfileobj(file, entry)
        with archive.open("origin.npy", "w") as entry:
            np.lib.format.write_array(entry, np.array(json.dumps(_origin(run))))


def read_npz(path: Path, run: Origin) -> Dataset:
    """Read a file of `write_npz`, or any subset of its rows. Its environment must be `run`'s."""
    spaces = run.environment.spaces
    observations = spaces.observations

    def flat(name: str, layout: Layout) -> Array:
        keys = ((f"{name}.{field}" if field else name, leaf) for field, leaf in layout.leaves())
        return np.hstack([leaf.flatten(file[key])[0] for key, leaf in keys])

    def rows(name: str) -> Array:
        own = flat(name, observations.layout).astype(observations.dtype, copy=False)
        if not (spaces.mask and spaces.mask.in_info):
            return own
        if MASKS[name] not in file:
            raise InputError(f"the data in {path} has no action masks, and this run needs them")
        return np.hstack([own, file[MASKS[name]]], dtype=observations.dtype, casting="unsafe")

    def codes() -> Array:
        """Runs of one environment differ in whether they keep a Box of actions continuous."""
        if (saved := file["action_codes"]).ndim == (1 if spaces.actions.count else 2):
            return saved
        layout = spaces.actions.layout
        return spaces.actions.encode(layout.restore(flat("actions", layout)))

    try:
        with np.load(path) as file:
            require_same(f"the data in {path}", json.loads(str(file["origin"])), _origin(run))
            data = Dataset(
                observations=rows("observations"),
                actions=codes(),
                next_observations=rows("next_observations"),
                steps=file["steps"],
                rewards=file["rewards"],
                terminated=file["terminations"],
                truncated=file["truncations"],
                members=file["members"],
                spaces=spaces,
                horizon=run.environment.horizon,
            )
            episodes = file["episodes"] if "episodes" in file else np.zeros(len(data))
        if len({*map(len, data.columns().values()), len(episodes)}) > 1 or not len(data):
            raise ValueError("its arrays are empty, or differ in length")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        cause = error if zipfile.is_zipfile(path) else "it is not a whole .npz file"
        raise InputError(f"{path} is not a dataset from distcov export: {cause}") from None
    if not data.episodes:
        raise InputError(f"the data in {path} has no row of step 0, to show where episodes start.")
    return _in_order(data, episodes)


def _in_order(data: Dataset, episodes: Array) -> Dataset:
    """Sort shuffled rows by episode and step, unless joined files repeat episode numbers."""
    if (stretches := data.begins.sum()) == data.episodes:
        return data
    ordered = data[np.lexsort([data.steps, episodes])]
    return ordered if ordered.begins.sum() < stretches else data


def require_same(what: str, theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> None:
    """Refuse the data called `what` if its environment's settings differ from this run's."""
    theirs, ours = (
        {
            key: redact({key: value}, references=True)[key] if key.startswith("env.") else value
            for key, value in facts.items()
        }
        for facts in (theirs, ours)
    )
    for key in *ours, "env.action_range":  # a file has that only if it was set
        if theirs.get(key) != (value := ours.get(key)):
            raise InputError(
                f"{what} does not belong to this run: its {key} is "
                f"{theirs.get(key)!s:.200}, not {value!s:.200}"
            )


def _arrays(part: Dataset, first_episode: int) -> Iterator[tuple[str, Array]]:
    observations, actions = part.spaces.observations, part.spaces.actions
    yield from _leaves("observations", observations.restore(part.observations))
    yield from _leaves("actions", actions.restore(part.actions))
    yield from _leaves("next_observations", observations.restore(part.next_observations))
    yield "rewards", part.rewards
    yield "terminations", part.terminated
    yield "truncations", part.truncated
    yield "members", part.members
    yield "episodes", first_episode - 1 + np.cumsum(part.steps == 0)
    yield "steps", part.steps
    yield "action_codes", part.actions
    if (mask := observations.mask) and mask.in_info:
        for rows, name in MASKS.items():
            yield name, getattr(part, rows).take(mask.columns, axis=1).astype(np.int8)
    if part.wider_starts is not None:
        yield "wider_starts", part.wider_starts


def _leaves(name: str, batch: Any) -> Iterator[tuple[str, Array]]:
    if isinstance(batch, np.ndarray):
        yield name, batch
    elif batch is not None:  # None stands for text
        for key, part in batch.items() if isinstance(batch, dict) else enumerate(batch):
            yield from _leaves(f"{name}.{key}", part)


def _origin(run: Origin) -> dict[str, Any]:
    """Identifies the environment, as its config does: without secrets, and with `${NAME}`."""
    unused = {"id", "vectorize", "action_mask", "images", "action_range", ACHIEVED, DESIRED}
    settings = {k: v for k, v in redact(run.config.values())["env"].items() if k not in unused}
    return {
        "format": FORMAT,
        "env.id": run.environment.name,
        **{f"env.{key}": value for key, value in settings.items()},
        "horizon": run.environment.horizon,
        **({"env.action_range": reach} if (reach := run.config.env.action_range) else {}),
    }
