"""Every method finds the best policy, however the reward, the rows and the units are given."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from distcov.algorithms.goals.task import find_task
from distcov.models.reward_scale import RewardScale
from distcov.policies.composite import recoded
from distcov.progress import listening
from distcov.sampling.datasets import evaluate
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from tests.goals import Masked, uniform_data
from tests.rewards import HORIZON, Rungs, SmoothTrack, Throttle, Track
from tests.small import learned

SMALL = {"hidden": (32, 32), "updates": 1000}
FAST = SMALL | {"learning_rate": 3e-3}
IN_MODEL = {"model": {"steps": 300}, "planner": {"iterations": 24, "batch_steps": 600}}
METHODS = {
    "landmarks": (Track, {"method": "landmarks"}),
    "landmarks, exact": (Rungs, {"method": "landmarks"}),
    "landmarks, continuous": (SmoothTrack, {"method": "landmarks"}),
    "fqi": (Track, {"method": "fqi", "hidden": (32, 32)}),
    "fqi, each step": (Track, {"method": "fqi", "hidden": (16,), "share_steps": False}),
    "fqi, tabular": (Rungs, {"method": "fqi"}),
    "model": (Track, IN_MODEL),
    "model, tabular": (Rungs, {"method": "model"}),
    "td3": (SmoothTrack, {"method": "td3", **FAST}),
    "heads": (Track, {"method": "heads", **SMALL}),
    "awr": (Track, {"method": "awr", **FAST}),
    "awr, continuous": (SmoothTrack, {"method": "awr", **FAST}),
    "goals": (Track, {"method": "goals", **FAST}),
}


def data_of(make, episodes=600):
    kind = "continuous" if isinstance(make(), SmoothTrack) else "auto"
    return uniform_data(make, episodes, HORIZON, actions=kind, achieved_goal=[0])


def solved(environment, data, settings, seed=0):
    """The policy, its fresh episodes' last transitions and its mean return."""
    is_aimed = settings.get("method") == "goals"
    task = find_task(lambda: [data], environment, None, Seed(seed)) if is_aimed else None
    policy, _ = learned(environment, data, Seed(seed), task=task, **settings)
    policy = recoded(policy, environment.spaces)
    return policy, partial(evaluate, Sampler(environment, HORIZON), policy, 200, Seed(9))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", METHODS)
def test_the_best_return_is_found_in_any_form(name, seed):
    """Each seed draws a scale, a shift, a penalty, an order of the rows and other units."""
    (kind, settings), rng = METHODS[name], np.random.default_rng([seed, *name.encode()])
    scale, unit = 10.0 ** rng.uniform(-4, 4, 2)
    shift, offset = rng.choice([-1, 1], 2) * 10.0 ** rng.uniform(1, 3, 2)
    penalty = 10.0 ** rng.uniform(1 + 2 * seed, 2 + 3 * seed)
    env = kind(unit, unit * offset)
    environment, data = data_of(lambda: env)
    rewards = scale * (data.rewards - penalty * env.is_useless(data.actions) + shift)
    rows = rng.permutation(len(data))[: len(data) // (1 + seed)]
    _, play = solved(environment, replace(data, rewards=rewards)[rows], settings, seed)
    assert play().returns.mean() > 0.9 * env.best
    assert play(lambda steps: 1.0 * env.is_useless(steps.actions)).returns.mean() < 0.9 / penalty


@pytest.mark.parametrize("name", ["landmarks", "fqi, tabular", "fqi", "model, tabular", "heads"])
def test_methods_without_stages_show_their_progress(name):
    kind, settings = METHODS[name]
    told = []
    with listening(lambda unit, done, total: told.append(done / total)):
        solved(*data_of(kind, 30), settings | ({"updates": 20} if name == "heads" else {}))
    assert told == sorted(told)
    assert (told[0], told[-1], len(told) > 10) == (0, 1, True)


@pytest.mark.parametrize("name", ["landmarks", "fqi", "fqi, tabular", "heads", "awr"])
@pytest.mark.parametrize(("wage", "ended"), [(-3, 1), (3, 0)])
def test_a_constant_changes_the_task_where_episodes_terminate(name, wage, ended):
    kind, settings = METHODS[name]

    class Exit(kind):
        def advance(self, state, actions, step, rng):
            state, rewards, _ = super().advance(state, actions, step, rng)
            return state, rewards + wage, state[:, 0] < 0.25

    settings = settings | ({"updates": 400} if "updates" in settings else {})
    _, play = solved(*data_of(Exit), settings)
    assert play().last.terminated.mean() == pytest.approx(ended, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["landmarks, continuous", "td3", "awr, continuous"])
def test_a_solved_policy_stops_at_the_bound_of_its_action(name):
    environment, data = data_of(Throttle)
    policy, play = solved(environment, data, METHODS[name][1])
    if not name.startswith("awr"):  # its values are the data's, in which nothing ever stops
        assert play().returns.mean() > 0.9 * Throttle.best
    rngs = map(np.random.default_rng, range(10))
    assert {policy.act(np.array([3.0]), 0, rng).item() for rng in rngs} == {0}


def test_a_stuck_policy_jitters_until_it_gets_on():
    policy, _ = solved(*data_of(SmoothTrack), {"method": "landmarks"})
    rng, here = np.random.default_rng(0), np.array([1.5])
    actions = [policy.act(here, step, rng).item() for step in range(10)]
    assert actions[:4] == [1] * 4
    assert len(set(actions[4:])) == 6
    assert policy.act(here + 1, 10, rng) == 1


def test_an_action_stays_within_its_bounds_where_they_cost_too_much():
    environment, data = data_of(SmoothTrack, 3000)
    costs = 4 * np.maximum(np.abs(data.actions[:, 0]) - 0.8, 0)
    paid = replace(data, rewards=data.next_observations[:, 0] / 8 - costs)
    policy, _ = solved(environment, paid, {"method": "landmarks"})
    assert 0.4 < policy.act(np.array([1.5]), 0, np.random.default_rng(0)) < 0.8


def test_a_rare_loss_is_cut_off_less_than_a_certain_one():
    _, data = data_of(Track)
    loses = np.random.default_rng(0).random(len(data)) < np.array([0, 0, 0.01, 1])[data.actions]
    rewards = data.rewards - 1e6 * loses
    scale = RewardScale.of([replace(data, rewards=rewards)])
    assert (scale.low, scale.high) == (0, 1)
    floored = scale.floored(rewards, data.actions)
    means = [floored[data.actions == action].mean() for action in (2, 3)]
    assert means == pytest.approx([-HORIZON - 1] * 2, abs=0.3)  # worse than any episode's gain


def test_only_a_legal_action_is_a_way_round_a_penalty():

    _, data = uniform_data(Masked, 50)
    assert RewardScale.of([replace(data, rewards=1.0 - 100 * (data.actions > 0))]).low == -99
