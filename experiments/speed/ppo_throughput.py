"""Steps per second of the `ppo` planner, against stock RLlib PPO with the same settings.

Both train on MountainCar with the same network, batch, epochs and minibatches. Each is tried in
process and with two collecting actors, and the ratio is between the best of each.
"""

import argparse
import time
from contextlib import closing

from distcov.algorithms.cell_reward import CellReward
from distcov.config.layers import load_config
from distcov.planners.planner import PlanRequest
from distcov.planners.rllib_glue import contained
from distcov.runs.workers import one_thread
from distcov.sampling.ray.cluster import ray_cluster
from distcov.sampling.ray.pool import ActorPool
from distcov.sampling.sampler import Sampler
from distcov.sampling.workers import InProcess
from distcov.seeds import Seed
from distcov.setup.resolve import Setup, set_up


def planner_speed(setup: Setup, actors: int, seconds: float) -> float:
    problem, environment = setup.problem, setup.environment
    with closing(ActorPool(environment, actors) if actors else InProcess(environment)) as workers:
        sampler = Sampler(environment, problem.horizon, workers)
        first = problem.planner.untrained(problem.spaces, Seed(0))
        visits = sampler.occupancy(first, 1000, Seed(0), problem.cells)
        goal = PlanRequest(
            CellReward.of(lambda mass: 1 / (mass + problem.epsilon), visits, problem)
        )

        def plan() -> int:
            before = sampler.usage.env_steps
            problem.planner.plan(goal, sampler, Seed(before))
            return sampler.usage.env_steps - before

        return speed(plan, seconds)


def stock_speed(setup: Setup, runners: int, seconds: float) -> float:
    """On Gymnasium's own environment and reward, so it pays nothing for ours."""
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig

    ours = setup.config.planner
    model = DefaultModelConfig(
        fcnet_hiddens=list(ours.hidden), fcnet_activation=ours.activation, vf_share_layers=False
    )
    config = (
        PPOConfig()
        .environment("MountainCar-v0")
        .env_runners(
            num_env_runners=runners,
            num_envs_per_env_runner=ours.batch_episodes(setup.problem.horizon) // max(runners, 1),
        )
        .rl_module(model_config=model)
        .training(
            train_batch_size_per_learner=ours.batch_steps,
            num_epochs=ours.epochs,
            minibatch_size=-(-ours.batch_steps // ours.minibatches),
            use_kl_loss=False,
            kl_coeff=0.0,
        )
    )
    with contained():
        algorithm = config.build_algo()
        try:
            return speed(lambda: algorithm.train()["env_runners"]["num_env_steps_sampled"], seconds)
        finally:
            algorithm.stop()


def speed(train, seconds: float) -> float:
    train()  # imports and the actors' start are not timed
    began, steps = time.perf_counter(), 0
    while time.perf_counter() - began < seconds:
        steps += train()
    return steps / (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=8, help="how long to time each case")
    seconds = parser.parse_args().seconds
    setup = set_up(load_config("mountaincar", {}))
    best = []
    with one_thread(), ray_cluster():
        for name, measure in (("stock RLlib PPO", stock_speed), ("ppo planner", planner_speed)):
            speeds = {actors: measure(setup, actors, seconds) for actors in (0, 2)}
            best.append(max(speeds.values()))
            for actors, value in speeds.items():
                print(f"{name}, {actors} actors: {value:,.0f} steps/s")
    print(f"ratio of the best: {best[1] / best[0]:.1f}")


if __name__ == "__main__":
    main()
