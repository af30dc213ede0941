"""The solvers that learn action values, and suit the data of any method."""

from dataclasses import replace

from distcov.algorithms.solver import (
    NETWORK_SETTINGS,
    Solver,
    SolveRequest,
    SolverOptions,
)
from distcov.data import Dataset
from distcov.envs import Environment
from distcov.errors import InputError
from distcov.models.dynamics.counts import dynamics_vary, fits_table, require_table, rewards_vary
from distcov.models.reward_scale import RewardScale, with_standard_rewards
from distcov.planners.fqi import neural_fqi, tabular_fqi
from distcov.planners.heads import Heads
from distcov.planners.stages import capped_discount
from distcov.policies import Policy
from distcov.policies.actors import HeadsPolicy
from distcov.spaces import Spaces
from distcov.spaces.actions import choose_actions

SHARED_DISCOUNT = 0.99
"""Without discounting, the gaps between actions fall below the network's error."""
HEADS_DISCOUNT = 0.97
TD3_DISCOUNT = 0.995
"""With less, a body trades a later fall for speed now."""
MIN_STEPS_AHEAD = 8
ROWS_PER_UPDATE, MIN_UPDATES, MAX_UPDATES = 20, 10_000, 100_000


class FqiSolver(Solver):
    """Fitted Q-iteration, in a table or with a network."""

    name = "fqi"
    settings = frozenset({"values", "hidden", "share_steps", "discount"})
    takes_parts = False

    def check(self, environment: Environment, options: SolverOptions) -> None:
        spaces = _without_jitter(environment)
        spaces.actions.require_finite("fitted Q-iteration")
        if options.values == "tabular":
            require_table("tabular fitted Q-iteration", spaces, environment.horizon)

    def solve(self, request: SolveRequest) -> Policy:
        options, spaces = request.options, _without_jitter(request.environment)
        data, share = request.whole().in_spaces(spaces), options.share_steps
        if options.values != "neural" and fits_table(spaces, request.environment.horizon):
            data = centred(data)
            if share is None:
                share = not (dynamics_vary(data) or rewards_vary(data))
            return tabular_fqi(data, share_steps=share, discount=options.discount or 1)
        if share is None:  # a stationary cover only promises to cover the steps taken together
            share = not request.per_step
        discount = options.discount or (SHARED_DISCOUNT if share else 1)
        return neural_fqi(data, options.hidden, request.seed, share_steps=share, discount=discount)


class Td3Solver(Solver):
    name = "td3"
    settings = NETWORK_SETTINGS
    takes_masks = False
    takes_parts = False

    def check(self, environment: Environment, options: SolverOptions) -> None:
        if (actions := environment.spaces.actions).count:
            raise InputError(
                f"the method td3 needs continuous actions, and this run's are "
                f"{actions.description}. Use --method=fqi, or for a Box of actions explore "
                "with --env.actions=continuous."
            )

    def solve(self, request: SolveRequest) -> Policy:
        from distcov.planners.td3 import SHORTENING, offline_td3

        options, data, discount = request.options, request.whole(), TD3_DISCOUNT
        if RewardScale.of([data]).can_fall:  # the loss grows with the steps ahead, and so do errors
            discount = min(discount, 1 - min(SHORTENING / data.horizon, 1 / MIN_STEPS_AHEAD))
        stages = offline_td3(
            data,
            request.seed,
            updates=_updates(options, data),
            hidden=options.hidden_or(),
            discount=capped_discount(options.discount or discount, data.horizon),
            learning_rate=options.learning_rate,
        )
        return request.last_policy(stages)


class HeadsSolver(Solver):
    """Greedy for Q(s, a) = V(s) + Σᵢ Aᵢ(s, aᵢ), learned by double Q-learning."""

    name = "heads"
    settings = NETWORK_SETTINGS - {"learning_rate"}

    def check(self, environment: Environment, options: SolverOptions) -> None:
        if environment.spaces.actions.continuous:
            raise InputError("the method heads needs discrete actions. Use --method=td3.")

    def solve(self, request: SolveRequest) -> Policy:
        options, data, seed = request.options, request.whole(), request.seed
        discount = capped_discount(options.discount or HEADS_DISCOUNT, data.horizon)
        rewards = with_standard_rewards(data).rewards
        heads = Heads.untrained(data, 1, options.hidden_or(), seed.child("weights"))
        updates = _updates(options, data)
        heads, _ = heads.fitted(data, rewards[:, None], updates, discount, seed.child("fit"))
        return HeadsPolicy(data.spaces, heads.advantages(), (0,), 0.0)


def centred(data: Dataset) -> Dataset:
    """For a table, which values the states that it lacks against a reward of 0."""
    return replace(data, rewards=data.rewards - RewardScale.of([data]).shift)


def _updates(options: SolverOptions, data: Dataset) -> int:
    return options.updates or min(max(len(data) // ROWS_PER_UPDATE, MIN_UPDATES), MAX_UPDATES)


def _without_jitter(environment: Environment) -> Spaces:
    """With the usual levels of a small Box of actions, where a run kept that continuous."""
    spaces = environment.spaces
    if spaces.actions.count or environment.settings.actions != "auto":
        return spaces
    return replace(spaces, actions=choose_actions(spaces.actions.layout))
