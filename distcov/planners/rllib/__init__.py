"""The `rllib` planner: a stock RLlib algorithm, trained on the reward-wrapped environment."""

from dataclasses import dataclass
from typing import Any

from distcov.envs import Environment
from distcov.errors import InputError
from distcov.planners.planner import Goal, Plan, Planner
from distcov.planners.rllib.options import RllibOptions
from distcov.sampling.ray.cluster import ray_cluster
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed


class RllibSettings(RllibOptions):
    """A stock RLlib algorithm. It collects with its own env runners, and not with the actors."""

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

    def plan(self, goal: Goal, sampler: Sampler, seed: Seed, memory: Any = None) -> Plan:
        from distcov.planners.rllib.training import train

        with ray_cluster():  # or RLlib would start a Ray of its own, without the guard
            return train(self.settings, goal, sampler, seed, memory)
