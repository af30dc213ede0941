"""Inspecting an environment: by probes and a pilot run, or from their saved results."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.config.schema import RunConfig
from distcov.data import Piece
from distcov.data.start import PackedRows, Start
from distcov.envs import Environment
from distcov.errors import InputError
from distcov.sampling.recording import Recorder
from distcov.sampling.sampler import Usage
from distcov.sampling.spending import pilot_size
from distcov.seeds import Seed
from distcov.setup.budget import pilot_allowance
from distcov.setup.cautions import has_float_bounds, one_cell, outside_bounds
from distcov.setup.choice import is_named, pilot_decides
from distcov.setup.choose_cells import choose_cells
from distcov.setup.dark_images import dark_fields, repacked, with_bright_images
from distcov.setup.pilot import Pilot, Prepared
from distcov.setup.probe import ProbeResult, first_observation, probe

STEPPING = "form", "task_episodes", "one_instance", "limit"


class Look(NamedTuple):
    prepared: Prepared
    start: Start
    usage: Usage = Usage()
    probes: tuple[Piece, ...] = ()
    pilot: tuple[Piece, ...] = ()
    warnings: tuple[str, ...] = ()
    repeats: bool = True
    """Whether the same seed gives the same episode."""
    within_bounds: bool = True


def first_look(config: RunConfig, opened: Environment, keep_bounds: bool, is_new: bool) -> Look:
    """Probe the environment, play a pilot run if one is needed, and choose the scale and cells.

    With `keep_bounds`, cells follow the declared bounds even where observations do not.
    """
    probed = probe(opened, Seed(config.seed).child("probe"))
    if is_new and probed.refusal:
        raise InputError(probed.refusal)
    is_dark = is_new and bool(dark_fields(opened))
    needs_pilot = is_dark or (not keep_bounds and _must_check_bounds(config, probed))
    environment = _with_action_repeat(config, probed)
    prepared, sample, pilot = _run_pilot(config, environment, always=needs_pilot)
    spaces, crossed = environment.spaces, None

    def visits() -> Iterator[Array]:
        yield probed.visits
        yield from (piece.dataset(spaces, environment.horizon).observations for piece in pilot)

    if is_dark and (corrected := with_bright_images(environment, visits())) is not environment:
        assert sample is not None
        before, spaces = spaces, corrected.spaces
        probes, pilot = ([repacked(p, before, spaces) for p in ps] for ps in (probed.pieces, pilot))
        sample, seen = (rows.astype(spaces.observations.dtype) for rows in (sample, probed.visits))
        probed = replace(probed, pieces=tuple(probes), visits=seen)
        seed = Seed(config.seed).child("pilot")
        again = Pilot(corrected, config.cells, seed, corrected.batched, sample).prepared()
        prepared = prepared._replace(environment=again.environment, cells=again.cells)
    environment, warnings = prepared.environment, prepared.environment.notices
    spaces = environment.spaces
    if outside := outside_bounds(spaces.observations, visits()):
        warnings.append(outside)
    if outside and not keep_bounds:
        crossed = np.concatenate(list(visits()))
        prepared = _with_cells_fitted_to(config, prepared, crossed)
    if pilot:
        first = prepared.cells.keys(probed.visits[:1])
        if all((prepared.cells.keys(rows) == first).all() for rows in visits()):
            warnings.append(one_cell(spaces.observations))
    pieces = [*probed.pieces, *pilot]
    steps = sum(piece.steps for piece in pieces)
    start = Start(
        {name: getattr(environment, name) for name in STEPPING},
        probed.usage.env_steps,
        probed.visits[:1].copy() if probed.repeats else None,
        PackedRows.of(sample),
        PackedRows.of(crossed),
        sum(piece.nbytes for piece in pieces) / steps if steps else spaces.observations.row_bytes,
    )
    usage = probed.usage + Usage(prepared.episodes, prepared.env_steps)
    findings = tuple(warnings), probed.repeats, not outside
    return Look(prepared, start, usage, probed.pieces, tuple(pilot), *findings)


def recalled(config: RunConfig, opened: Environment, start: Start) -> Look:
    """Rebuild the result of `first_look` from the saved `start`, without taking a step."""
    if start.sample and start.sample.shape[1] != opened.spaces.observations.size:
        raise InputError(f"the spaces of {opened.name} have changed since the run began")
    environment = replace(opened, **{name: start.stepping[name] for name in STEPPING})
    seed, sample = Seed(config.seed).child("pilot"), start.sample.rows() if start.sample else None
    if start.first is not None:
        first = first_observation(environment, Seed(config.seed).child("probe"))
        if first.shape == start.first.shape and not np.allclose(first, start.first, atol=1e-6):
            raise InputError(
                f"{environment.name} has changed since the run began: the same seed now gives "
                "another first observation."
            )
    prepared = Pilot(environment, config.cells, seed, environment.batched, sample).prepared()
    if start.crossed:
        prepared = _with_cells_fitted_to(config, prepared, start.crossed.rows())
    return Look(prepared, start, within_bounds=not start.crossed)


def _with_action_repeat(config: RunConfig, probed: ProbeResult) -> Environment:
    """Count the time limit and the default horizon in the agent's steps, not the simulator's."""
    environment, limit = probed.environment, probed.limit
    if not limit or limit >= (environment.limit or 0):
        return environment
    if config.horizon or environment.horizon <= limit:
        return replace(environment, limit=limit)
    note = (
        f"A wrapper repeats each action, so the time limit of {environment.limit:,} comes after "
        f"{limit:,} steps. That is the horizon."
    )
    return replace(environment, limit=limit, horizon=limit, horizon_note=note)


def _with_cells_fitted_to(config: RunConfig, prepared: Prepared, rows: Array) -> Prepared:
    """Choose the cells again, with bounds from `rows` wherever those lie outside their Box."""
    environment, rng = prepared.environment, Seed(config.seed).child("cells").rng()
    observations, hints = environment.spaces.observations, environment.hints
    cells = choose_cells(observations, config.cells, hints, lambda: rows, rng, crossed=True)
    return prepared._replace(cells=cells)


def _must_check_bounds(config: RunConfig, probed: ProbeResult) -> bool:
    """Whether a pilot run is needed to see if observations stay inside their Box."""
    observations, cells = probed.environment.spaces.observations, config.cells
    if outside_bounds(observations, [probed.visits]):
        return True
    is_settled = probed.environment.trusted_bounds or (cells.low and cells.high)
    return not is_settled and has_float_bounds(observations)


def _run_pilot(
    config: RunConfig, environment: Environment, always: bool
) -> tuple[Prepared, Array | None, list[Piece]]:
    """The environment with its scale and cells, and the sample and episodes of any pilot run."""
    cells, spaces = config.cells, environment.spaces
    if config.steps:
        allowed = pilot_steps_of(config, environment, config.steps)
        cells = cells.model_copy(update={"pilot_steps": allowed})
    recorders: list[Recorder] = []

    def recorded() -> Recorder:
        recorders.append(Recorder(environment.batched(), spaces))
        return recorders[-1]

    # A saved config names its algorithm, but must spend on the pilot what its run did.
    as_saved = bool(config.cells.pilot_steps)
    always |= as_saved or bool(spaces.observations.images) or pilot_decides(config, spaces)
    always |= (
        config.algorithm.reads_experience if is_named(config.algorithm) else bool(environment.goals)
    )
    pilot = Pilot(environment, cells, Seed(config.seed).child("pilot"), recorded)
    prepared = pilot.prepared(always)
    return prepared, pilot.sample, [piece for recorder in recorders for piece in recorder.take()]


def pilot_steps_of(config: RunConfig, environment: Environment, budget: int) -> int:
    """The steps that the pilot run may take, in a run of `budget` steps."""
    episodes, length = pilot_size(environment)
    if given := config.cells.pilot_episodes:
        return min(config.cells.pilot_steps or given * length, given * length)
    return config.cells.pilot_steps or pilot_allowance(budget, episodes, length)
