"""The `ppo` planner: the actors play, and RLlib's PPO Learner trains on their arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from distcov.arrays import Array
from distcov.data import Episodes
from distcov.data.episodes import PlayedTransitions
from distcov.envs import Environment
from distcov.planners.planner import Goal, Plan, Planner
from distcov.planners.ppo.options import PpoOptions
from distcov.policies import NetworkPolicy
from distcov.progress import tracked
from distcov.sampling.pace import Pace
from distcov.sampling.quota import MOST_PADDING, Quota
from distcov.sampling.sampler import Sampler, check_batch
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import Spaces

BATCH_SECONDS, STEP_SECONDS = 0.012, 1.5e-6
"""The learner's cost for each batch, and for each step of each epoch."""


class PpoSettings(PpoOptions):
    """RLlib's PPO Learner and RLModule, fed with arrays from the actors."""

    is_stationary: ClassVar[bool] = True

    def batch_episodes(self, steps: int, mean_length: float | None = None) -> int:
        """Episodes in a batch's first request: more if they are short, but each is padded."""
        length = steps if mean_length is None else max(mean_length, steps / MOST_PADDING, 1)
        return max(1, round(self.batch_steps / length))

    def sizes(self, spaces: Spaces) -> dict[str, Size]:
        return {
            "iterations": Size(1, self.iterations, 1000),
            "batch_steps": Size(64, self.batch_steps, 64_000),
            "roll_in_episodes": Size(16, self.roll_in_episodes, 10_000),
        }

    def most_steps(self, horizon: int, clock: int | None) -> int:
        steps = clock or horizon
        return self.iterations * self.batch_episodes(steps) * steps

    def seconds(self, horizon: int, pace: Pace, reward_seconds: float = 0) -> float | None:
        episodes = self.batch_episodes(horizon, pace.episode_steps)
        learning = BATCH_SECONDS + STEP_SECONDS * episodes * pace.episode_steps * self.epochs
        return self.iterations * (pace.playing(episodes) + learning + reward_seconds)

    def backup_episodes(self, spaces: Spaces, *, replays: bool) -> int:
        return (self.iterations + 1) * self.roll_in_episodes

    def build(self, environment: Environment) -> "Ppo":
        horizon = environment.horizon
        check_batch(environment.spaces, self.batch_episodes(horizon), horizon)
        return Ppo(self)


@dataclass(frozen=True)
class Ppo(Planner):
    settings: PpoSettings

    def plan(self, goal: Goal, sampler: Sampler, seed: Seed, memory: Any = None) -> Plan:
        from distcov.planners.ppo.learner import PpoLearner
        from distcov.planners.ppo.roll_in import plan_with_roll_ins

        if goal.roll_ins:
            return plan_with_roll_ins(self.settings, goal, sampler, seed)

        settings = self.settings
        steps = goal.clock or sampler.horizon
        learner = PpoLearner(settings, sampler.spaces, goal.clock, seed.child("learner"), memory)

        reserved = sampler.remaining - settings.most_steps(steps, goal.clock)  # for later plans
        wanted = min(settings.batch_steps, settings.batch_episodes(steps) * steps)

        def quota(iteration: int) -> Quota:
            """Short episodes may grow long, so each later batch keeps room for a whole one."""
            left = math.inf if sampler.budget is None else sampler.remaining - reserved
            later = settings.iterations - iteration - 1
            share = min(wanted, left / (later + 1))
            return Quota(share, steps, left - later * steps, may_cut=goal.step is None)

        def is_wider(iteration: int) -> bool:
            if goal.step is not None:  # a step's occupancy is that from the true start
                return False
            return not (goal.needs_true_start and sampler.has_wider_start) or iteration % 2 == 1

        started: dict[int, tuple[NetworkPolicy, Callable[[], Episodes]]] = {}

        def start(iteration: int, length: float) -> None:
            if iteration < settings.iterations and iteration not in started:
                policy, count = learner.policy(), settings.batch_episodes(steps, length)
                own, training = seed.child("batch", iteration), is_wider(iteration)
                finish = quota(iteration).start(sampler, policy, count, own, training=training)
                started[iteration] = policy, finish

        length = float(steps)
        for iteration in tracked(range(settings.iterations), "iteration"):
            start(iteration, length)
            # The next batch need not wait for this one, unless they share a budget.
            if settings.overlap and sampler.budget is None:
                start(iteration + 1, length)
            player, finish = started.pop(iteration)
            batch = finish()
            length = batch.alive.sum() / len(batch)
            if settings.overlap:
                start(iteration + 1, length)
            rewards = paid_rewards(goal, batch, is_wider(iteration) and sampler.has_wider_start)
            losses = learner.update(player, batch, rewards)

        policy = goal.finish(learner.policy())
        metrics = {"return": float(rewards.sum() / len(batch)), **losses}
        return Plan(policy, metrics, learner.state() if settings.warm_start else None)


def paid_rewards(goal: Goal, batch: Episodes, wider_start: bool = False) -> Array:
    """What `goal` pays for each step of `batch`: (steps, episodes)."""
    steps = batch.first_step + np.arange(len(batch.alive))[:, None]
    paid = batch.alive if goal.step is None else batch.alive & (steps == goal.step)
    rewards = np.zeros(paid.shape, np.float32)
    if paid.any():
        goal.observe(transitions := PlayedTransitions.of(batch, paid, wider_start))
        rewards[paid] = goal.reward(transitions)
    return rewards
