"""The `rllib` planner: a stock RLlib algorithm, trained on the reward-wrapped environment."""

import re
from dataclasses import dataclass
from typing import ClassVar, Self

from distcov.envs import Environment
from distcov.errors import InputError
from distcov.planners.planner import Plan, Planner, PlannerMemory, PlanRequest
from distcov.planners.rllib.options import RllibOptions
from distcov.sampling.pace import Pace
from distcov.sampling.ray.cluster import ray_cluster
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import Spaces

ITERATION_STEPS = {"ppo": 3200, "dqn": 1000, "sac": 1000}
"""What one iteration samples with our defaults."""
STEP_SECONDS = {"ppo": 1.3e-4, "dqn": 6e-4, "sac": 1.5e-3}
ITERATION_KEYS = "^train_batch_size|^min_sample_timesteps"


class RllibSettings(RllibOptions):
    """A stock RLlib algorithm. It collects with its own env runners, and not with the actors."""

    is_stationary: ClassVar[bool] = True
    takes_masks: ClassVar[bool] = False  # RLlib's stock algorithms sample from all actions
    takes_parts: ClassVar[bool] = False

    def for_environment(self, environment: Environment) -> Self:
        if not environment.one_instance:
            return self
        return self.model_copy(update={"config": self.config | {"num_envs_per_env_runner": 1}})

    def seconds(self, horizon: int, pace: Pace, reward_seconds: float = 0) -> float | None:
        return self.steps * (STEP_SECONDS[self.algorithm] + 1 / pace.steps_per_second)

    def sizes(self, spaces: Spaces) -> dict[str, Size]:
        return {"steps": Size(1, self.steps, 10**6)}

    def most_steps(self, horizon: int, clock: int | None) -> int:
        """RLlib finishes the iteration in which it passes `steps`, and rounds its batches up."""
        sizes = (value for key, value in self.config.items() if re.search(ITERATION_KEYS, key))
        iteration = max(ITERATION_STEPS[self.algorithm], *filter(None, sizes), 0)
        runners = max(1, self.config.get("num_env_runners", 1))
        fragment = self.config.get("rollout_fragment_length")
        fragment = fragment if isinstance(fragment, int) else 4
        rounding = runners * self.config.get("num_envs_per_env_runner", 32) * fragment
        return self.steps + iteration + rounding

    def build(self, environment: Environment) -> "Rllib":
        if self.algorithm == "dqn":
            environment.spaces.actions.require_finite("RLlib's DQN")
        if self.config or self.model:  # only RLlib knows its keys, and importing it takes seconds
            from distcov.planners.rllib.training import stock_config

            stock_config(self)
        if self.model.get("free_log_std") or self.config.get("num_atoms", 1) != 1:
            raise InputError("a cover cannot hold a policy with free_log_std or num_atoms above 1")
        return Rllib(self)


@dataclass(frozen=True)
class Rllib(Planner):
    settings: RllibSettings

    def plan(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory = None
    ) -> Plan:
        from distcov.planners.rllib.training import train

        sampler.require(self.settings.most_steps(sampler.horizon, request.clock))
        with ray_cluster():  # or RLlib would start a Ray of its own, without the guard
            return train(self.settings, request, sampler, seed, memory)
