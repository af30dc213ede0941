"""From a config to the parts of a run. Bad input stops here, before Ray or any file is touched."""

from contextlib import chdir, closing, suppress
from dataclasses import dataclass
from tempfile import TemporaryDirectory

from distcov.algorithms.algorithm import Problem
from distcov.config.own_code import with_absolute_paths
from distcov.config.registry import names_with
from distcov.config.schema import RunConfig
from distcov.data import Piece
from distcov.data.start import Start
from distcov.envs import Environment, open_environment
from distcov.envs.paths import Anchors, find_paths, with_paths
from distcov.errors import InputError
from distcov.networks.device import require_device
from distcov.planners.planner import NoPlanner
from distcov.redaction import redact
from distcov.sampling.sampler import Usage
from distcov.seeds import Seed
from distcov.setup.budget import (
    MAX_ROUNDS,
    Sized,
    require_finite_budget,
    rounds_for,
    size_to,
)
from distcov.setup.cautions import (
    check_abilities,
    require_action_range,
)
from distcov.setup.choice import (
    choose_algorithm,
    choose_planner,
    for_algorithm,
    is_named,
    require_use_of_wider_start,
)
from distcov.setup.first_look import first_look, pilot_steps_of, recalled
from distcov.variables import reveal


@dataclass(frozen=True)
class Setup:
    config: RunConfig
    """With every open default filled in."""
    environment: Environment
    problem: Problem
    pilot: Usage
    """The cost of the probes, and of estimating the observations' scale and the cells' bounds."""
    pilot_pieces: tuple[Piece, ...] = ()
    reason: str = ""
    """Why this algorithm was chosen, if the config named none."""
    round_steps: int = 0
    """If not 0, the run goes on past `problem.rounds` while the budget has this many steps left."""
    warnings: tuple[str, ...] = ()
    """What the probes and the pilot run found."""
    repeats: bool = True
    """Whether a seed repeated its episodes."""
    within_bounds: bool = True
    start: Start | None = None

    def is_last(self, number: int, remaining: float) -> bool:
        """Whether the run ends with round `number`, which left this much of its budget."""
        if number < self.config.algorithm.records(self.problem):
            return False
        return not self.round_steps or remaining < self.round_steps or number >= MAX_ROUNDS


def set_up(
    config: RunConfig,
    *,
    keep_bounds: bool = False,
    start: Start | None = None,
    finished: int = 0,
    is_new: bool = True,
) -> Setup:
    """For `keep_bounds` see `first_look`. A resume gives its `start` and its `finished` rounds.

    Only a run that `is_new` is refused for its environment, or has its reading of it corrected.
    """
    require_device(config.device)
    require_finite_budget(config.steps)
    opened = environment_of(config)
    if is_new:
        require_action_range(opened)
        config = _with_anchored_paths(config)
    is_default = not is_named(config.algorithm)
    if not is_default:
        check_abilities(config, opened.spaces)
    if start:
        look = recalled(config, opened, start)
    else:
        look = first_look(config, opened, keep_bounds, is_new)
    if (images := look.prepared.environment.settings.images) != config.env.images:
        config = config.model_copy(update={"env": config.env.model_copy(update={"images": images})})
    prepared, pieces, played = look.prepared, [*look.probes, *look.pilot], opened.spaces
    algorithm, reason = choose_algorithm(config, prepared, look.pilot)
    config = config.model_copy(update={"algorithm": algorithm})
    environment = for_algorithm(prepared.environment, algorithm)
    planner = choose_planner(config, environment.spaces, is_default)
    chosen = config.model_copy(update={"planner": planner})
    check_abilities(chosen if config.planner else config, opened.spaces)
    if is_default:
        require_use_of_wider_start(chosen)
    if (actions := environment.spaces.actions) != played.actions:
        pieces = [piece.recoded(played.actions, actions) for piece in pieces]

    if planner:
        defaults = {"episodic": algorithm.episodic, **algorithm.planner_defaults}
        given_keys = planner.model_dump(exclude_unset=True, exclude_none=True).keys()
        open_keys = defaults.keys() & type(planner).model_fields.keys() - given_keys
        update = {key: defaults[key] for key in open_keys} | {"device": config.device}
        planner = planner.model_copy(update=update).for_environment(environment)
    algorithm = config.algorithm.with_planner(planner.name if planner else None)
    if not (rounds := config.rounds) and config.steps:
        algorithm, rounds = algorithm.with_open_rounds()
    rounds, epsilon = algorithm.schedule(rounds, config.epsilon)
    round_steps = 0
    if config.steps:
        if algorithm.fills_budget and not config.rounds:
            rounds = rounds_for(config.steps, rounds)
        given = Sized(algorithm, planner, rounds)
        algorithm, planner, rounds, round_steps = _sized(
            config, given, environment, look.start, finished
        )
        epsilon = algorithm.schedule(rounds, config.epsilon)[1]
        if look.start.sample:  # so that a resume with more steps repeats the same pilot run
            allowed = pilot_steps_of(config, environment, config.steps)
            cells = config.cells.model_copy(update={"pilot_steps": allowed})
            config = config.model_copy(update={"cells": cells})
    problem = Problem(
        spaces=environment.spaces,
        cells=prepared.cells,
        horizon=environment.horizon,
        rounds=rounds,
        epsilon=epsilon,
        planner=reveal(planner, "planner").build(environment) if planner else NoPlanner(),
        seed=Seed(config.seed).child("algorithm"),
        device=config.device,
        goals=environment.goals,
    )
    reveal(algorithm, "algorithm").check(problem)
    filled = {"horizon": problem.horizon, "rounds": rounds, "epsilon": epsilon, "planner": planner}
    if config.steps:
        config = config.model_copy(update={"evaluation": config.evaluation.settled()})
    if round_steps:
        filled["rounds"] = None  # they depend on how long the episodes turn out
    config = with_absolute_paths(config.model_copy(update={**filled, "algorithm": algorithm}))
    warnings = *look.warnings, *filter(None, [algorithm.warning(environment.spaces)])
    found = tuple(pieces), reason, round_steps, warnings, look.repeats, look.within_bounds
    setup = Setup(config, environment, problem, look.usage, *found, look.start)
    if config.evaluation.relaxation_every:
        check_relaxation(setup)
    return setup


def choice_of(setup: Setup) -> str:
    """The algorithm's name, and why it was chosen."""
    return setup.config.algorithm.name + (f", since {setup.reason}" if setup.reason else "")


def environment_of(config: RunConfig) -> Environment:
    redact(config.values())  # so that its secrets are known, should the environment quote one
    settings = with_paths(config.env, config.env_paths or {})
    return open_environment(settings, config.horizon, config.env_factory)


def _with_anchored_paths(config: RunConfig) -> RunConfig:
    """With a note of where its relative paths lead from the current folder."""

    def works_elsewhere(anchors: Anchors) -> bool:
        trial = with_absolute_paths(config).model_copy(update={"env_paths": anchors})
        with TemporaryDirectory() as empty, chdir(empty), suppress(Exception):
            with closing(environment_of(trial).plain()) as env:
                env.reset(seed=0)
            return True
        return False

    anchors = find_paths(config.env, config.env_paths or {}, works_elsewhere)
    return config.model_copy(update={"env_paths": anchors})


def _sized(
    config: RunConfig, given: Sized, environment: Environment, start: Start, finished: int
) -> Sized:
    assert config.steps

    def pilot_steps(budget: int) -> int:
        pilot = pilot_steps_of(config, environment, budget) if start.sample else 0
        return start.probe_steps + pilot

    # A per-step algorithm takes its rounds from ε.
    usual, by_epsilon = (given.algorithm.schedule(None, e)[0] for e in (None, config.epsilon))
    rounds_are_open = usual == by_epsilon and not config.rounds
    spaces, horizon = environment.spaces, environment.horizon
    try:
        return size_to(config.steps, pilot_steps, given, rounds_are_open, spaces, horizon)
    except InputError:
        more = given.algorithm.usual_rounds() if given.algorithm.fills_budget else 0
        if (
            not (finished and given.algorithm.is_extensible())
            or (config.rounds or 0) > finished + more
        ):
            raise
    # Its budget was lowered, and it ends with the last round that fits.
    return given if given.algorithm.fills_budget else given._replace(rounds=finished)


def plans_on_episodes(config: RunConfig) -> bool:
    return bool(config.planner and config.planner.is_stationary)


def check_relaxation(setup: Setup) -> None:
    """Refuse a run that asks for an estimate of the L∞ relaxation, without its prerequisites."""
    config = setup.config
    if not config.evaluation.episodes:
        needs = "evaluation.episodes above 0"
    elif config.evaluation.share is not None:
        needs = "no evaluation.share, since a planner's steps are not sized to that"
    elif not (plans_on_episodes(config) or config.algorithm.reads_experience):
        able = names_with("planner", lambda planner: planner.is_stationary)
        needs = f"one of the planners {', '.join(able)}"
    elif setup.problem.cells.count is None:
        needs = "a fixed number of cells, such as a grid with cells.low and cells.high"
    else:
        return
    raise InputError(f"evaluation.relaxation_every needs {needs}.")
