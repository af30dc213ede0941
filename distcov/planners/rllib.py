"""The `rllib` planner: a stock RLlib algorithm, trained on the reward-wrapped environment."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from pydantic import Field

from distcov.envs import Environment
from distcov.errors import InputError
from distcov.planners.planner import Goal, Plan, Planner, PlannerSettings
from distcov.sampling.ray_cluster import ray_cluster
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed


class RllibSettings(PlannerSettings):
    """A stock RLlib algorithm. It collects with its own env runners, and not with the actors."""

    name: Literal["rllib"] = "rllib"
    algorithm: Literal["ppo", "dqn", "sac"] = "ppo"
    """Which of RLlib's algorithms."""
    steps: int = Field(20_000, ge=1)
    """Environment steps to train for, for each policy."""
    config: dict[str, Any] = Field(default_factory=dict)
    """Passed to `AlgorithmConfig.update_from_dict`, such as `{lr: 1e-3, num_env_runners: 2}`."""
    model: dict[str, Any] = Field(default_factory=dict)
    """Passed to RLlib's `DefaultModelConfig`, such as `{fcnet_hiddens: [64, 64]}`."""
    warm_start: bool = True
    """Go on from the previous round's networks, and not from fresh ones."""
    randomness: float = Field(0.05, ge=0, le=1)
    """How often a policy from DQN acts uniformly. Without it, each has one path from a start."""

    heavy_imports: ClassVar[tuple[str, ...]] = ("torch",)
    needs_ray: ClassVar[bool] = True

    def build(self, environment: Environment) -> "Rllib":
        if self.algorithm == "dqn":
            environment.spaces.actions.require_finite("RLlib's DQN")
        if self.config or self.model:  # only RLlib knows its keys, and importing it takes seconds
            from distcov.planners.rllib_training import stock_config

            stock_config(self)
        if self.model.get("free_log_std") or self.config.get("num_atoms", 1) != 1:
            raise InputError("a cover cannot hold a policy with free_log_std or num_atoms above 1")
        return Rllib(self)


@dataclass(frozen=True)
class Rllib(Planner):
    settings: RllibSettings

    def plan(self, goal: Goal, sampler: Sampler, seed: Seed, memory: Any = None) -> Plan:
        from distcov.planners.rllib_training import train

        with ray_cluster():  # or RLlib would start a Ray of its own, without the guard
            return train(self.settings, goal, sampler, seed, memory)
