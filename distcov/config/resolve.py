"""From a config to the parts of a run. Bad input stops here, before Ray or any file is touched."""

from dataclasses import dataclass

from distcov.algorithms.algorithm import Algorithm, Problem
from distcov.config.registry import section_class
from distcov.config.schema import RunConfig
from distcov.envs import Environment, Prepared, open_environment, prepare
from distcov.errors import InputError
from distcov.planners.planner import NoPlanner, PlannerSettings
from distcov.planners.ppo import PpoSettings
from distcov.redaction import reveal
from distcov.sampling.sampler import Usage
from distcov.seeds import Seed
from distcov.spaces import ExactCells

STATIONARY_PLANNERS = ("ppo", "rllib", "reinforce")
"""The planners that plan for all steps at once, from episodes."""
FEW_NUMBERS = 4
"""With more observation dimensions, a default grid has too few bins on each axis to be useful."""


@dataclass(frozen=True)
class Setup:
    config: RunConfig
    """With every open default filled in."""
    environment: Environment
    problem: Problem
    pilot: Usage
    """The cost of estimating the scale of the observations and the bounds of the cells."""


def set_up(config: RunConfig) -> Setup:
    seed = Seed(config.seed)
    prepared = prepare(environment_of(config), config.cells, seed.child("pilot"))
    environment = prepared.environment

    config = config.model_copy(update={"algorithm": _algorithm(config, prepared)})
    planner = _planner_settings(config, environment)
    if isinstance(planner, PpoSettings) and planner.episodic is None:
        planner = planner.model_copy(update={"episodic": config.algorithm.episodic})
    algorithm = config.algorithm.with_planner(planner.name if planner else None)
    rounds, epsilon = algorithm.schedule(config.rounds, config.epsilon)
    problem = Problem(
        spaces=environment.spaces,
        cells=prepared.cells,
        horizon=environment.horizon,
        rounds=rounds,
        epsilon=epsilon,
        planner=planner.build(environment) if planner else NoPlanner(),
        seed=seed.child("algorithm"),
    )
    algorithm.check(problem)
    filled = {"horizon": problem.horizon, "rounds": rounds, "epsilon": epsilon, "planner": planner}
    config = config.model_copy(update={**filled, "algorithm": algorithm})
    setup = Setup(config, environment, problem, Usage(prepared.episodes, prepared.env_steps))
    if config.evaluation.relaxation_every:
        check_relaxation(setup)
    return setup


def environment_of(config: RunConfig) -> Environment:
    settings = config.env.model_copy(update={"kwargs": reveal(config.env.kwargs, "env.kwargs")})
    return open_environment(settings, config.horizon, config.env_factory)


def _algorithm(config: RunConfig, prepared: Prepared) -> Algorithm:
    """With none named, `linf`, unless it would count in a coarse grid that nobody asked for."""
    asks_for_linf = (
        config.algorithm.model_fields_set
        or config.epsilon
        or config.cells.model_dump(exclude_defaults=True)
        or not isinstance(config.planner, PpoSettings | None)
    )
    environment = prepared.environment
    has_good_cells = (
        environment.spaces.observations.size <= FEW_NUMBERS
        or isinstance(prepared.cells, ExactCells)
        or environment.hints.axes
    )
    if asks_for_linf or has_good_cells:
        return config.algorithm
    return section_class("algorithm", "linf_learned")()


def _planner_settings(config: RunConfig, environment: Environment) -> PlannerSettings | None:
    algorithm, planner = config.algorithm, config.planner
    if not algorithm.planners:  # then only the estimate of the relaxation can need one
        return (planner or PpoSettings()) if config.evaluation.relaxation_every else None
    if planner is None:
        return section_class("planner", algorithm.default_planner(environment.spaces))()
    if planner.name not in algorithm.planners:
        raise InputError(
            f"the algorithm {algorithm.name} cannot use the planner {planner.name}. "
            f"Choices: {', '.join(algorithm.planners)}."
        )
    return planner


def check_relaxation(setup: Setup) -> None:
    """Refuse a run that asks for an estimate of the L∞ relaxation, without its prerequisites."""
    config = setup.config
    if not config.evaluation.episodes:
        needs = "evaluation.episodes above 0"
    elif not (config.planner and config.planner.name in STATIONARY_PLANNERS):
        needs = f"one of the planners {', '.join(STATIONARY_PLANNERS)}"
    elif setup.problem.cells.count is None:
        needs = "a fixed number of cells, such as a grid with cells.low and cells.high"
    else:
        return
    raise InputError(f"evaluation.relaxation_every needs {needs}.")
