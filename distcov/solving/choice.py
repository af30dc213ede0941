"""Which solvers `solve` tries, and in what order."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name

from distcov.algorithms.goals.solver import GoalSolver
from distcov.algorithms.goals.task import GoalTask
from distcov.algorithms.registry import ALGORITHMS
from distcov.algorithms.solver import (
    Solver,
    SolveRequest,
    SolverOptions,
    Unsuited,
)
from distcov.envs import Environment
from distcov.errors import InputError, unknown
from distcov.policies import EmbeddedPolicy, Policy
from distcov.solving.model import ModelSolver
from distcov.solving.model_free import FqiSolver, HeadsSolver, Td3Solver
from distcov.spaces import Spaces

log = logging.getLogger(__name__)


def all_solvers() -> dict[str, Solver]:
    """The solvers for any data, and the ones that methods bring, by name."""
    own = filter(None, (resolve_name(row).solver for row in ALGORITHMS.values()))
    general = FqiSolver(), ModelSolver(), Td3Solver(), HeadsSolver()
    return {solver.name: solver for solver in (*general, *own)}


def candidates(
    environment: Environment,
    options: SolverOptions,
    own: Solver | None = None,
    task: GoalTask | None = None,
) -> list[Solver]:
    """The solvers to try in turn. `own` goes with the method that explored.

    An `InputError` says at once if the first cannot take these settings or this environment.
    """
    solvers = all_solvers() | {GoalSolver.name: GoalSolver(task)}
    if options.method and options.method not in solvers:
        raise unknown("method", options.method, solvers)
    names = [options.method or _general(environment.spaces, options)]
    if not options.method:
        first = [GoalSolver.name] if task or environment.goals else []
        first += [own.name] if own else []
        names[:0] = [name for name in dict.fromkeys(first) if not _unused(solvers[name], options)]
    _check(solvers[names[0]], environment, options)
    return [solvers[name] for name in names]


def solve_with(solvers: Sequence[Solver], request: SolveRequest) -> tuple[Policy, str]:
    """The policy of the first that does not give way, and that solver's name."""
    *earlier, last = solvers
    for solver in earlier:
        try:
            return _solve(solver, request), solver.name
        except Unsuited as reason:
            if str(reason):
                log.info("Not using the method %s, since %s.", solver.name, reason)
    return _solve(last, request), last.name


def _general(spaces: Spaces, options: SolverOptions) -> str:
    """The solver that suits these actions, unless a setting belongs to one alone."""
    given = options.model_fields_set
    if options.model:
        return ModelSolver.name
    if spaces.actions.count or given & {"values", "share_steps"}:
        return FqiSolver.name
    if "planner" in given:
        return ModelSolver.name
    return HeadsSolver.name if spaces.actions.in_parts else Td3Solver.name


def _unused(solver: Solver, options: SolverOptions) -> set[str]:
    given = options.model_fields_set.intersection(SolverOptions.model_fields)
    return given - solver.settings - {"method"}


def _check(solver: Solver, environment: Environment, options: SolverOptions) -> None:
    if unused := _unused(solver, options):
        raise InputError(f"the method {solver.name} has no use for the setting {min(unused)}.")
    solvers = all_solvers().values()
    environment.spaces.require_able(
        "method",
        solver.name,
        for_masks=[each.name for each in solvers if each.takes_masks],
        for_parts=[each.name for each in solvers if each.takes_parts],
    )
    solver.check(environment, options)


def _solve(solver: Solver, request: SolveRequest) -> Policy:
    environment, watch = request.environment, request.watch
    _check(solver, environment, request.options)
    if solver.takes_images or not environment.spaces.observations.images:
        return solver.solve(request)
    found, data = request.embedded
    playable = partial(EmbeddedPolicy, found.spaces)
    embedded = replace(
        request,
        environment=replace(environment, spaces=found.spaces.embedded),
        parts=lambda: data,
        reward=None,
        watch=watch and (lambda stage: watch(stage._replace(policy=playable(stage.policy)))),
    )
    return playable(solver.solve(embedded))
