"""A rough idea of a run's time and memory, from its settings and its environment's speed.

The costs of learning are round figures for one fast core and the default network sizes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from distcov.algorithms.counting import CountingAlgorithm
from distcov.algorithms.directions.method import Directions
from distcov.algorithms.goals.planner import HindsightSettings
from distcov.algorithms.gridless import GridlessAlgorithm
from distcov.algorithms.method import Method
from distcov.algorithms.uniform import Uniform
from distcov.planners.ppo import PpoSettings
from distcov.planners.reinforce import ReinforceSettings
from distcov.planners.rllib import RllibSettings
from distcov.reports.evaluation import measurement_interval
from distcov.sampling.ray.cluster import available_cpus
from distcov.sampling.spending import tasks_for
from distcov.setup.resolve import Setup

START_SECONDS = 8.0
POLICY_SECONDS = 30e-6
"""One call of a policy's network, for however many episodes share it."""
PPO_SECONDS = (0.012, 1.5e-6)
"""PPO's cost for each batch, and for each step of each epoch."""
REWARD_SECONDS = 0.06
"""One update of a learned reward on a batch."""
STOCK_STEP_SECONDS = {"ppo": 1.3e-4, "dqn": 6e-4, "sac": 1.5e-3}
LANDMARK_STEP_SECONDS = 6e-5
ENCODER_SECONDS = (40.0, 3e-4, 6e-9)
"""Training the embedding of images, and embedding each step and each of its bytes several times."""
HEADS_UPDATE_SECONDS = HINDSIGHT_UPDATE_SECONDS = 3e-3
REINFORCE_STEP_SECONDS = 6e-6
LEARNER_BYTES, RAY_BYTES, ACTOR_BYTES = 5e8, 5e8, 1.2e8
BATCH_COPIES = 4
"""A batch is held as rows and as features, whole and shuffled."""


@dataclass(frozen=True)
class Pace:
    """Speed and memory, measured with uniform play."""

    steps_per_second: float
    episode_steps: float
    instance_bytes: int
    """The memory of one actor's copies of the environment, and of the simulator's libraries."""


class Estimate(NamedTuple):
    seconds: float | None
    """None for an algorithm or planner whose work does not follow from its settings."""
    memory: float
    actors: int


def estimate(setup: Setup, pace: Pace) -> Estimate:
    config, environment = setup.config, setup.environment
    actors = config.actors
    if actors is None:
        actors = max(1, int(available_cpus() / config.cpus_per_actor))

    observations = environment.spaces.observations
    row_bytes = observations.batch_bytes
    number_bytes = 2 * observations.dtype.itemsize if observations.images else 8
    task_bytes = environment.task_episodes * environment.horizon * observations.size * number_bytes
    memory = LEARNER_BYTES + max(actors, 1) * (pace.instance_bytes + task_bytes)
    memory += RAY_BYTES + actors * ACTOR_BYTES if actors else 0
    if isinstance(config.planner, PpoSettings):
        memory += BATCH_COPIES * max(config.planner.batch_steps, environment.horizon) * row_bytes
    return Estimate(_seconds(setup, pace, max(actors, 1)), memory, actors)


def _seconds(setup: Setup, pace: Pace, workers: int) -> float | None:
    config, problem = setup.config, setup.problem

    def playing(episodes: float, members: int = 1) -> float:
        tasks = math.ceil(episodes / setup.environment.task_episodes)
        if config.algorithm.fills_budget:
            tasks = tasks_for(setup.environment, math.ceil(episodes))
        work = episodes / pace.steps_per_second + max(tasks, members) * POLICY_SECONDS
        return work * pace.episode_steps / min(workers, tasks) if episodes else 0.0

    records = config.algorithm.records(problem)
    members = problem.rounds // 2 + 1  # on average over the run
    measuring = playing(config.evaluation.episodes_for(members), members)
    seconds = START_SECONDS + (math.ceil(records / measurement_interval(setup)) + 1) * measuring
    if isinstance(config.algorithm, Uniform):
        return seconds + playing((config.steps or 0) / pace.episode_steps)
    if isinstance(method := config.algorithm, Method) and not problem.plays_episodes:
        steps: float = config.steps or method.default_steps(problem.horizon, problem.rounds)
        episodes = steps / problem.rounds / pace.episode_steps
        collecting = problem.rounds * playing(episodes, method.members or method.default_members)
        learning = steps * LANDMARK_STEP_SECONDS
        if isinstance(method, Directions):
            learning = steps * method.updates_per_step * HEADS_UPDATE_SECONDS
        elif isinstance(config.planner, HindsightSettings):
            learning += steps * config.planner.updates_per_step * HINDSIGHT_UPDATE_SECONDS
        elif (observations := problem.spaces.observations).images:
            training, step, byte = ENCODER_SECONDS
            learning += training + steps * (step + byte * observations.row_bytes)
        return seconds + (max(collecting, learning) if workers > 1 else collecting + learning)

    match planner := config.planner:
        case PpoSettings():
            episodes = planner.batch_episodes(problem.horizon, pace.episode_steps)
            steps = episodes * pace.episode_steps
            learning = PPO_SECONDS[0] + PPO_SECONDS[1] * steps * planner.epochs
            plan = planner.iterations * (playing(episodes) + learning)
        case RllibSettings():
            step = STOCK_STEP_SECONDS[planner.algorithm] + 1 / pace.steps_per_second
            plan = planner.steps * step
        case ReinforceSettings():
            step = REINFORCE_STEP_SECONDS + 1 / pace.steps_per_second
            plan = planner.updates * planner.rollout_steps * step
        case _:
            return None
    if isinstance(config.algorithm, GridlessAlgorithm) and isinstance(planner, PpoSettings):
        plan += planner.iterations * REWARD_SECONDS
        sampling = playing(config.algorithm.sample_episodes(problem.horizon))
        return seconds + (problem.rounds - 1) * plan + problem.rounds * sampling
    if not isinstance(config.algorithm, CountingAlgorithm):
        return None

    loops = problem.horizon if getattr(config.algorithm, "per_step", False) else 1
    counting = playing(config.algorithm.episodes)
    return seconds + loops * ((problem.rounds - 1) * plan + problem.rounds * counting)
