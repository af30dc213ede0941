"""The `ppo` planner for a goal with roll-ins: the covers lead to a step, and PPO learns that step.

From step 0, PPO would have to find the reward by luck. After a roll-in it is one action away.
"""

from dataclasses import replace

import numpy as np

from distcov.data import Episodes
from distcov.models.values import fit_value_network
from distcov.planners.backups import Tail, plan_backward, roll_in
from distcov.planners.planner import Goal, Plan
from distcov.planners.ppo.learner import PpoLearner
from distcov.planners.ppo.options import PpoOptions
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed


def plan_with_roll_ins(settings: PpoOptions, goal: Goal, sampler: Sampler, seed: Seed) -> Plan:
    spaces, episodes = sampler.spaces, settings.roll_in_episodes

    def back_up(step: int, later: Tail | None) -> Tail:
        rest, own = later.parts if later else (), seed.child(step)
        learner = PpoLearner(settings, spaces, None, own.child("learner"))
        for iteration in range(settings.iterations):
            player = learner.policy()
            batch, paid = roll_in(
                goal, step, (player, *rest), sampler, episodes, own.child(iteration)
            )
            losses = learner.update(player, _first_step(batch), paid[None])

        # Act greedily: PPO's exploration noise would compound over the steps of a long plan.
        policy = learner.policy()
        parts = replace(policy, head="greedy") if policy.head == "softmax" else policy, *rest
        batch, paid = roll_in(goal, step, parts, sampler, episodes, own.child("value"))
        rows, returns = batch.observations[0, batch.alive[0]], paid[batch.alive[0]]
        column = np.zeros(len(rows), np.int64)
        values = fit_value_network(spaces, rows, column, returns, 1, settings.hidden, own)
        metrics = {**losses, "return": float(paid.mean())}
        return Tail(parts, lambda rows: values(rows)[:, 0], metrics)

    return plan_backward(goal, back_up)


def _first_step(batch: Episodes) -> Episodes:
    """Each episode cut after its first action, which is credited with the whole return."""
    return replace(batch.resized(1), terminated=np.ones(len(batch), bool))
