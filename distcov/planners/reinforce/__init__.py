"""The `reinforce` planner of the paper's experiments: one Adam update after each rollout."""

from collections import deque
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.envs import Environment
from distcov.planners.planner import Plan, Planner, PlannerMemory, PlanRequest
from distcov.planners.reinforce.options import ReinforceOptions
from distcov.policies import Policy
from distcov.sampling.pace import Pace
from distcov.sampling.sampler import Sampler, check_batch
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import Spaces

STEP_SECONDS = 6e-6
REPORTED_ROLLOUTS = 50
"""The logged return is the mean over this many last rollouts."""


class ReinforceSettings(ReinforceOptions):
    """REINFORCE with normalised returns. Compiled for the built-in MountainCar and Pendulum."""

    is_stationary: ClassVar[bool] = True
    takes_parts: ClassVar[bool] = False

    def seconds(self, horizon: int, pace: Pace, reward_seconds: float = 0) -> float | None:
        return self.updates * self.rollout_steps * (STEP_SECONDS + 1 / pace.steps_per_second)

    def sizes(self, spaces: Spaces) -> dict[str, Size]:
        return {"updates": Size(1, self.updates, 10**5)}

    def most_steps(self, horizon: int, clock: int | None) -> int:
        return self.updates * max(self.rollout_steps, 2 * (clock or 0))

    def build(self, environment: Environment) -> "Reinforce":
        check_batch(environment.spaces, 1, self.rollout_steps)
        return Reinforce(self)


@dataclass(frozen=True)
class Reinforce(Planner):
    settings: ReinforceSettings

    def plan(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory = None
    ) -> Plan:
        from distcov.planners.reinforce.kernels import discounted_returns
        from distcov.planners.reinforce.learner import Learner
        from distcov.planners.reinforce.rollouts import rollouts

        settings = self.settings
        continuing = settings.continuing and request.step is None
        discount = settings.discount if request.step is None else 1.0
        steps = max(settings.rollout_steps, 2 * (request.clock or 0))  # two returns, to normalise
        longest = steps if continuing else request.clock or sampler.horizon

        learner = Learner(settings, sampler.spaces, request.clock, seed.child("network"))
        stream = rollouts(learner, sampler, steps, longest, seed.child("rollouts"))
        earned: deque[float] = deque(maxlen=REPORTED_ROLLOUTS)
        for _ in range(settings.updates):
            transitions, activations = next(stream)
            rewards, begins = _paid(request, transitions), transitions.steps == 0
            returns = discounted_returns(rewards, begins & (not continuing), discount)
            returns = (returns - returns.mean()) / (returns.std(ddof=1) + np.finfo(np.float32).eps)
            learner.update(activations, transitions.actions, returns)
            earned.append(rewards.sum() / begins.sum())
        return Plan(request.finish(learner.policy()), {"return": float(np.mean(earned))})

    def untrained(self, spaces: Spaces, seed: Seed) -> Policy:
        """A freshly drawn network, which is the first member in the paper's code."""
        from distcov.planners.reinforce.learner import Learner

        return Learner(self.settings, spaces, None, seed.child("network")).policy()


def _paid(request: PlanRequest, transitions: Transitions) -> Array:
    if request.step is None:
        return np.array(request.reward(transitions), np.float64)
    rewards, due = np.zeros(len(transitions)), transitions.steps == request.step
    if due.any():
        rewards[due] = request.reward(transitions[due])
    return rewards
