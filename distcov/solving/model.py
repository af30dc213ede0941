"""The solver `model`: planning in dynamics that were fitted to the data."""

from dataclasses import replace

from distcov.algorithms.solver import Solver, SolveRequest, SolverOptions
from distcov.arrays import Array
from distcov.data import Dataset, Transitions
from distcov.data.parts import Reward
from distcov.envs import Environment
from distcov.exact import FiniteMDP
from distcov.models.dynamics import ModelClass, ModelSettings, Simulator
from distcov.models.dynamics.neural import Neural
from distcov.models.reward_scale import RewardScale
from distcov.planners.greedy import greedy_plan
from distcov.planners.planner import NoPlanner, PlanRequest
from distcov.planners.ppo import Ppo, PpoSettings
from distcov.policies import ActorPolicy, NetworkPolicy, Policy
from distcov.policies.actors import SNAP
from distcov.sampling.datasets import evaluate
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.solving.model_free import centred

SETTLING = 0.5
"""This share of PPO's iterations, the last, have no entropy bonus."""
TRIAL_STEPS = 20_000
"""In the model, to see whether the policy needs its noise."""


class ModelSolver(Solver):
    name = "model"
    settings = frozenset({"model", "planner"})
    takes_masks = False

    def check(self, environment: Environment, options: SolverOptions) -> None:
        if not _model_class(environment, options).finite:
            options.planner.build(environment)  # it refuses a batch that is too large

    def solve(self, request: SolveRequest) -> Policy:
        options, data, seed = request.options, request.whole(), request.seed
        model = _model_class(request.environment, options).fit(data, seed.child("model"))
        if isinstance(model, FiniteMDP):
            return greedy_plan(model, centred(data), NoPlanner(), seed).policy
        paid = _standard_reward(data, request.reward, seed.child("reward"))
        sampler = Sampler(Simulator(model, data), data.planning_steps)
        noisy = _planned(options.planner, PlanRequest(paid), sampler, seed.child("plan"))
        episodes, trial = 1 + TRIAL_STEPS // sampler.horizon, seed.child("trial")
        return max(
            (_without_noise(noisy), noisy),
            key=lambda policy: evaluate(sampler, policy, episodes, trial, paid).returns.mean(),
        )


def _model_class(environment: Environment, options: SolverOptions) -> ModelClass:
    return (options.model or ModelSettings()).build(environment.spaces, environment.horizon)


def _standard_reward(data: Dataset, reward: Reward | None, seed: Seed) -> Reward:
    """`reward`, or else a network fitted to the data's own, in standard units."""
    scale = RewardScale.of([data])
    if reward is None:
        standard = replace(data, rewards=scale.standard(data.rewards, data.actions))
        return Neural().fit_reward(standard, seed)

    def paid(transitions: Transitions) -> Array:
        return scale.standard(reward(transitions), transitions.actions)

    return paid


def _planned(
    settings: PpoSettings, request: PlanRequest, sampler: Sampler, seed: Seed
) -> NetworkPolicy:
    last = int(SETTLING * settings.iterations)
    first = settings.model_copy(
        update={"iterations": settings.iterations - last, "warm_start": True}
    )
    plan = Ppo(first).plan(request, sampler, seed)
    if last:
        settling = settings.model_copy(update={"iterations": last, "entropy_bonus": 0.0})
        plan = Ppo(settling).plan(request, sampler, seed.child("settling"), plan.memory)
    assert isinstance(plan.policy, NetworkPolicy)
    return plan.policy


def _without_noise(policy: NetworkPolicy) -> Policy:
    actions = policy.spaces.actions
    if not actions.continuous:
        return replace(policy, head="greedy")
    means = policy.network.with_outputs(lambda last: last[..., : actions.size])
    return ActorPolicy(policy.spaces, means, SNAP)
