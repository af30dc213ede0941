"""The best policy for a learned reward in a fitted model, for CODEX.R and `distcov solve`."""

import numpy as np

from distcov.data import Dataset
from distcov.data.parts import Reward
from distcov.exact import FiniteMDP
from distcov.models.dynamics import Dynamics, Simulator
from distcov.models.dynamics.counts import pair_means, rewards_vary
from distcov.models.dynamics.neural import Neural
from distcov.planners.planner import Plan, Planner, PlannerMemory, PlanRequest
from distcov.policies import TablePolicy
from distcov.progress import tracked
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed


def greedy_plan(
    model: FiniteMDP | Dynamics,
    data: Dataset,
    planner: Planner,
    seed: Seed,
    *,
    reward: Reward | None = None,
    memory: PlannerMemory = None,
) -> Plan:
    """`planner` and `reward` are for a model that is not finite. By default a reward is fitted."""
    if isinstance(model, FiniteMDP):
        return _in_table(model, data)
    request = PlanRequest(reward or Neural().fit_reward(data, seed.child("reward")))
    return planner.plan(request, Sampler(Simulator(model, data), data.planning_steps), seed, memory)


def _in_table(mdp: FiniteMDP, data: Dataset) -> Plan:
    """Backward induction, with each pair paying the mean of its rewards in `data`.

    A pair with no data pays the lowest reward there was. If the model ends the episode there, it
    pays that for every step left too, so that it never looks like a way to avoid costs.
    """
    steps, lowest = data.planning_steps, data.rewards.min()
    if rewards_vary(data):
        means = [pair_means(part, part.rewards) for part in data.by_step()]
    else:
        means = [pair_means(data, data.rewards)] * steps

    rewards = np.empty((steps, mdp.states, mdp.actions))
    for step in tracked(range(steps), "step"):
        table = mdp.table(step)
        unknown = lowest + table.expected(table.ends) * min(0, lowest) * (steps - 1 - step)
        rewards[step] = np.where(np.isnan(means[step]), unknown, means[step])
    best = mdp.solve(rewards)
    return Plan(TablePolicy(data.spaces, best.actions), {"return": best.value})
