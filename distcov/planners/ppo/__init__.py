"""The `ppo` planner: the actors play, and RLlib's PPO Learner trains on their arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distcov.arrays import Array
from distcov.data import Episodes
from distcov.data.episodes import PlayedTransitions
from distcov.envs import Environment
from distcov.networks import Mlp
from distcov.planners.planner import Plan, Planner, PlannerMemory, PlanRequest
from distcov.planners.ppo.batch import PpoBatch
from distcov.planners.ppo.options import PpoOptions
from distcov.policies import NetworkPolicy
from distcov.policies.network import stochastic_head
from distcov.progress import tracked
from distcov.sampling.pace import Pace
from distcov.sampling.sampler import Sampler, check_batch
from distcov.sampling.spending import MAX_PADDING, start_batch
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
        length = steps if mean_length is None else max(mean_length, steps / MAX_PADDING, 1)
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

    def plan(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory = None
    ) -> Plan:
        from distcov.planners.ppo.learner import PpoLearner
        from distcov.planners.ppo.roll_in import plan_with_roll_ins

        settings = self.settings
        if request.roll_ins:
            return plan_with_roll_ins(settings, request, sampler, seed)
        learner = PpoLearner(settings, sampler.spaces, request.clock, seed.child("learner"), memory)
        batches = _FreshBatches(settings, request, sampler, seed)
        iterations = tracked(range(settings.iterations), "iteration")
        metrics = learner.train(batches, iterations, eager=sampler.budget is None)
        policy = request.finish(batches.policy(learner.network()))
        return Plan(policy, metrics, learner.state() if settings.warm_start else None)


class _FreshBatches:
    """Episodes from step 0, about `batch_steps` steps at a time, within one plan's budget."""

    def __init__(
        self, settings: PpoSettings, request: PlanRequest, sampler: Sampler, seed: Seed
    ) -> None:
        self._settings, self._request, self._sampler, self._seed = settings, request, sampler, seed
        self._horizon = request.clock or sampler.horizon
        self._mean_length = float(self._horizon)
        self._for_later_plans = sampler.remaining - settings.most_steps(
            self._horizon, request.clock
        )

    def policy(self, network: Mlp) -> NetworkPolicy:
        spaces = self._sampler.spaces
        return NetworkPolicy(spaces, network, stochastic_head(spaces.actions), self._request.clock)

    def start(self, iteration: int, network: Mlp) -> Callable[[], Episodes | None]:
        settings, sampler, horizon = self._settings, self._sampler, self._horizon
        if (later := settings.iterations - iteration - 1) < 0:
            return lambda: None
        left = math.inf if sampler.budget is None else sampler.remaining - self._for_later_plans
        usual = min(settings.batch_steps, settings.batch_episodes(horizon) * horizon)
        finish = start_batch(
            sampler,
            self.policy(network),
            self._seed.child("batch", iteration),
            steps=min(usual, left / (later + 1)),
            episodes=settings.batch_episodes(horizon, self._mean_length),
            horizon=horizon,
            most=left - later * horizon,  # each later batch keeps room for a whole episode
            may_cut=self._request.step is None,
            training=self._uses_training_start(iteration),
        )

        def wait() -> Episodes:
            batch = finish()
            self._mean_length = batch.alive.sum() / len(batch)
            return batch

        return wait

    def prepare(self, iteration: int, played: Episodes) -> PpoBatch:
        wider_start = self._uses_training_start(iteration) and self._sampler.has_wider_start
        rewards = paid_rewards(self._request, played, wider_start)
        return PpoBatch.of(played, rewards, self._sampler.spaces, self._request.clock)

    def _uses_training_start(self, iteration: int) -> bool:
        if self._request.step is not None:  # a step's occupancy is that from the true start
            return False
        alternates = self._request.needs_true_start and self._sampler.has_wider_start
        return not alternates or iteration % 2 == 1


def paid_rewards(request: PlanRequest, batch: Episodes, wider_start: bool = False) -> Array:
    """What `request` pays for each step of `batch`: (steps, episodes)."""
    steps = batch.first_step + np.arange(len(batch.alive))[:, None]
    paid = batch.alive if request.step is None else batch.alive & (steps == request.step)
    rewards = np.zeros(paid.shape, np.float32)
    if paid.any():
        request.observe(transitions := PlayedTransitions.of(batch, paid, wider_start))
        rewards[paid] = request.reward(transitions)
    return rewards
