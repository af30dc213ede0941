"""The `ppo` planner with roll-ins: the covers lead to a step, and PPO learns that step.

From step 0, PPO would have to find the reward by luck. After a roll-in it is one action away.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distcov.arrays import Array
from distcov.data import Episodes
from distcov.models.values import fit_value_network
from distcov.networks import Mlp
from distcov.planners.backups import Tail, plan_backward, roll_in
from distcov.planners.planner import Plan, PlanRequest
from distcov.planners.ppo.batch import PpoBatch
from distcov.planners.ppo.learner import PpoLearner
from distcov.planners.ppo.options import PpoOptions
from distcov.policies import NetworkPolicy, Policy
from distcov.policies.network import stochastic_head
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.spaces import Spaces


def plan_with_roll_ins(
    settings: PpoOptions, request: PlanRequest, sampler: Sampler, seed: Seed
) -> Plan:
    spaces, episodes = sampler.spaces, settings.roll_in_episodes
    in_turn = settings.model_copy(update={"overlap": False})

    def back_up(step: int, later: Tail | None) -> Tail:
        rest, own = later.parts if later else (), seed.child(step)

        def play(policy: Policy, purpose: int | str) -> tuple[Episodes, Array]:
            return roll_in(request, step, (policy, *rest), sampler, episodes, own.child(purpose))

        learner = PpoLearner(in_turn, spaces, None, own.child("learner"))
        metrics = learner.train(_RollInBatches(spaces, play), range(settings.iterations))

        # Act greedily: PPO's exploration noise would compound over the steps of a long plan.
        policy = NetworkPolicy(spaces, learner.network(), stochastic_head(spaces.actions))
        policy = replace(policy, head="greedy") if policy.head == "softmax" else policy
        batch, paid = play(policy, "value")
        rows, returns = batch.observations[0, batch.alive[0]], paid[batch.alive[0]]
        column = np.zeros(len(rows), np.int64)
        values = fit_value_network(spaces, rows, column, returns, 1, settings.hidden, own)
        metrics["return"] = float(paid.mean())
        return Tail((policy, *rest), lambda rows: values(rows)[:, 0], metrics)

    return plan_backward(request, back_up)


@dataclass(frozen=True)
class _RollInBatches:
    """Episodes of one step, whose action is credited with the whole return."""

    spaces: Spaces
    play: Callable[[Policy, int], tuple[Episodes, Array]]

    def start(self, iteration: int, network: Mlp) -> Callable[[], tuple[Episodes, Array]]:
        policy = NetworkPolicy(self.spaces, network, stochastic_head(self.spaces.actions))
        return lambda: self.play(policy, iteration)

    def prepare(self, iteration: int, played: tuple[Episodes, Array]) -> PpoBatch:
        batch, returns = played
        first_step = replace(batch.resized(1), terminated=np.ones(len(batch), bool))
        return PpoBatch.of(first_step, returns[None], self.spaces, None)
