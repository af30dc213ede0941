"""The planners as `solve` uses them: from a dataset with rewards to a policy."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from distcov.algorithms.codex_landmarks.reward_table import capped_discount
from distcov.algorithms.goals.learner import DISCOUNT, HIDDEN
from distcov.algorithms.goals.offline import offline_hindsight
from distcov.algorithms.goals.replay import whole_episodes
from distcov.algorithms.goals.task import GoalTask
from distcov.algorithms.marginals.awr import offline_awr
from distcov.data import Dataset
from distcov.data.parts import Parts
from distcov.envs import Environment
from distcov.errors import InputError
from distcov.models.dynamics.counts import dynamics_vary, fits_table, require_table, rewards_vary
from distcov.models.reward_scale import RewardScale
from distcov.planners.fqi import masked_tabular_fqi, neural_fqi, tabular_fqi
from distcov.planners.heads import Heads
from distcov.planners.stages import Stage
from distcov.planners.td3 import SHORTENING, offline_td3
from distcov.policies import Policy
from distcov.policies.actors import HeadsPolicy
from distcov.seeds import Seed
from distcov.solving.options import MethodOptions
from distcov.spaces import Spaces
from distcov.spaces.actions import choose_actions

log = logging.getLogger(__name__)

Learner: TypeAlias = Callable[[Dataset, Seed], Policy]
Watch: TypeAlias = Callable[[Stage], None]

SHARED_DISCOUNT = 0.99
"""Without discounting, the gaps between actions fall below the network's error."""
HEADS_DISCOUNT = 0.97
TD3_DISCOUNT = 0.995
"""With less, a body trades a later fall for speed now."""
FEWEST_STEPS_AHEAD = 8
TD3_HIDDEN = 128, 128
ROWS_PER_UPDATE, FEWEST_UPDATES, MOST_UPDATES = 20, 10_000, 100_000
AWR_DISCOUNT = 0.97
GOAL_ROWS, GOAL_UPDATES = 10, (5_000, 100_000)
"""The method `goals` takes a gradient step for this many rows, within these limits."""


def fqi_learner(options: MethodOptions, environment: Environment, per_step: bool) -> Learner:
    spaces, horizon = _without_jitter(environment), environment.horizon
    spaces.actions.require_finite("fitted Q-iteration")
    if options.values == "tabular":
        require_table("tabular fitted Q-iteration", spaces, horizon)

    def tabular(data: Dataset, seed: Seed) -> Policy:
        data, share = centred(data), options.share_steps
        if share is None:
            share = not (dynamics_vary(data) or rewards_vary(data))
        fit = masked_tabular_fqi if spaces.mask else tabular_fqi
        return fit(data, share_steps=share, discount=options.discount or 1)

    def neural(data: Dataset, seed: Seed) -> Policy:
        # A stationary cover only promises to cover the steps taken together.
        share = not per_step if options.share_steps is None else options.share_steps
        discount = options.discount or (SHARED_DISCOUNT if share else 1)
        return neural_fqi(data, options.hidden, seed, share_steps=share, discount=discount)

    learn = tabular if options.values != "neural" and fits_table(spaces, horizon) else neural
    return lambda data, seed: learn(data.in_spaces(spaces), seed)


def td3_learner(options: MethodOptions, spaces: Spaces, watch: Watch | None) -> Learner:
    if spaces.actions.count:
        raise InputError(
            f"the method td3 needs continuous actions, and this run's are "
            f"{spaces.actions.description}. Use --method=fqi, or for a Box of actions explore "
            "with --env.actions=continuous."
        )

    def learn(data: Dataset, seed: Seed) -> Policy:
        discount = TD3_DISCOUNT
        if RewardScale.of([data]).can_fall:  # the loss grows with the steps ahead, and so do errors
            discount = min(discount, 1 - min(SHORTENING / data.horizon, 1 / FEWEST_STEPS_AHEAD))
        stages = offline_td3(
            data,
            seed,
            updates=_updates(options, data),
            hidden=_wide_hidden(options),
            discount=capped_discount(options.discount or discount, data.horizon),
            learning_rate=options.learning_rate,
        )
        return _last_policy(stages, watch)

    return learn


def awr_learner(
    options: MethodOptions, horizon: int, watch: Watch | None
) -> Callable[[Parts, Seed], Policy]:
    def learn(parts: Parts, seed: Seed) -> Policy:
        stages = offline_awr(
            parts,
            seed,
            updates=options.updates,
            hidden=_wide_hidden(options),
            discount=capped_discount(options.discount or AWR_DISCOUNT, horizon),
            learning_rate=options.learning_rate,
        )
        return _last_policy(stages, watch)

    return learn


def goals_learner(
    options: MethodOptions, watch: Watch | None
) -> Callable[[Parts, Seed, GoalTask | None], Policy]:
    def learn(parts: Parts, seed: Seed, task: GoalTask | None) -> Policy:
        if not task:
            raise InputError(
                "the method goals found no goal in the observations. Explore with "
                "--env.achieved_goal and --env.desired_goal, which name their columns or fields."
            )
        if task.unfit_because:
            log.warning("Warning: the method goals may earn little, since %s.", task.unfit_because)
        data = whole_episodes(parts, sum(map(len, parts())), seed.child("episodes").rng())
        stages = offline_hindsight(
            data,
            task.columns,
            seed,
            goal=task.goal,
            reached=task.reached,
            costs=task.action_costs(data),
            updates=options.updates or int(np.clip(len(data) / GOAL_ROWS, *GOAL_UPDATES)),
            hidden=options.hidden if "hidden" in options.model_fields_set else HIDDEN,
            discount=capped_discount(options.discount or DISCOUNT, data.horizon),
            learning_rate=options.learning_rate,
        )
        return _last_policy(stages, watch)

    return learn


def heads_learner(options: MethodOptions, spaces: Spaces) -> Learner:
    if spaces.actions.continuous:
        raise InputError("the method heads needs discrete actions. Use --method=td3.")

    def learn(data: Dataset, seed: Seed) -> Policy:
        discount = capped_discount(options.discount or HEADS_DISCOUNT, data.horizon)
        return offline_heads(data, _wide_hidden(options), _updates(options, data), discount, seed)

    return learn


def _last_policy(stages: Iterable[Stage], watch: Watch | None) -> Policy:
    for stage in stages:
        if watch:
            watch(stage)
    return stage.policy


def centred(data: Dataset) -> Dataset:
    """For a table, which values the states that it lacks against a reward of 0."""
    return replace(data, rewards=data.rewards - RewardScale.of([data]).shift)


def _updates(options: MethodOptions, data: Dataset) -> int:
    return options.updates or min(max(len(data) // ROWS_PER_UPDATE, FEWEST_UPDATES), MOST_UPDATES)


def _wide_hidden(options: MethodOptions) -> tuple[int, ...]:
    return options.hidden if "hidden" in options.model_fields_set else TD3_HIDDEN


def offline_heads(
    data: Dataset, hidden: tuple[int, ...], updates: int, discount: float, seed: Seed
) -> HeadsPolicy:
    """Greedy for Q(s, a) = V(s) + Σᵢ Aᵢ(s, aᵢ), learned by double Q-learning."""
    rewards = RewardScale.of([data]).standard(data.rewards, data.actions).astype(np.float32)
    untrained = Heads.untrained(data, 1, hidden, seed.child("weights"))
    heads = untrained.fitted(data, rewards[:, None], updates, discount, seed.child("fit")).heads
    return HeadsPolicy(data.spaces, heads.advantages(), (0,), 0.0)


def _without_jitter(environment: Environment) -> Spaces:
    """With the usual levels of a small Box of actions, where a run kept that continuous."""
    spaces = environment.spaces
    if spaces.actions.count or environment.settings.actions != "auto":
        return spaces
    return replace(spaces, actions=choose_actions(spaces.actions.layout))
