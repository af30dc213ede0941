"""`linf_learned` and `rnd`, which learn their rewards from raw observations."""

import json
import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov import InputError
from distcov.algorithms.algorithm import Problem
from distcov.algorithms.linf_learned.method import LinfLearned
from distcov.algorithms.loop import Progress
from distcov.algorithms.rewards import linf_reward
from distcov.algorithms.rnd.method import Rnd, running_returns
from distcov.config.flags import parse_flags
from distcov.config.layers import load_config
from distcov.data import Transitions
from distcov.envs import ArrayEnv
from distcov.planners.planner import NoPlanner
from distcov.policies import LookupPolicy, UniformPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.setup.resolve import set_up
from distcov.spaces.scaler import Moments
from tests.small import QUICK, Ladder, Slider, cover_bytes, sampler_and_cells

STOCK = {
    "name": "rllib",
    "steps": 1,
    "config": {"train_batch_size_per_learner": 400, "num_epochs": 1},
}
BOTH = pytest.mark.parametrize("name", ["linf_learned", "rnd"])


class Scatter(ArrayEnv):
    """Each step lands anywhere on the unit circle, or in the square around it."""

    def __init__(self, circle=False, bound=1.0):
        self.circle = circle
        self.observation_space = gym.spaces.Box(-bound, bound, (2,))
        self.action_space = gym.spaces.Discrete(2)

    def start(self, episodes, rng, training):
        points = rng.uniform(-1, 1, (episodes, 2))
        return points / np.linalg.norm(points, axis=1, keepdims=True) if self.circle else points

    def advance(self, state, actions, step, rng):
        return self.start(len(state), rng, False), np.zeros(len(state)), np.zeros(len(state), bool)

    def observe(self, state, step, rng):
        return state.astype(np.float32)


def rule_after_uniform_play(algorithm, factory, horizon, policies=1):
    """The rule, and its reward once the cover holds this many uniform policies."""
    sampler, _ = sampler_and_cells(factory, horizon)
    problem = Problem(sampler.spaces, None, horizon, 9, 1e-4, NoPlanner(), Seed(0))
    rule, uniform = algorithm.rule(problem, sampler, None), UniformPolicy(sampler.spaces)
    for count in range(1, policies + 1):
        rule.mix(so_far := Progress(None, (uniform,) * count), Seed(count))
    return rule, rule(so_far, Seed(0))


def arriving_at(*rows):
    rows = np.array(rows, np.float32).reshape(len(rows), -1)
    return Transitions(rows, np.zeros(len(rows), int), rows, np.zeros(len(rows), int))


def mostly_high(count, rng):
    return rng.choice(5, count, p=[0.1, 0.1, 0.1, 0.1, 0.6])


@pytest.mark.parametrize(
    ("reference", "mu"),
    [
        ("box", [0.2] * 5),
        ("replay", [0.25, 0.25, 0.25, 0.25, 0]),
        (mostly_high, [0.1, 0.1, 0.1, 0.1, 0.6]),
    ],
    ids=["box", "replay", "own"],
)
def test_the_learned_reward_is_that_of_algorithm_1(reference, mu):
    """In three steps, uniform play arrives at rung k with probability 2^-k when it has had time to
    climb from the start, and 2^-(k+1) when it can have fallen first."""
    as_published = {"batch_updates": 0, "reweightings": 0}
    algorithm = LinfLearned(
        reference=reference, coverability=2, episodes=2000, round_updates=300, **as_published
    )
    _, reward = rule_after_uniform_play(algorithm, lambda: Ladder(rungs=4), 3, policies=3)
    occupancy = np.array([3 / 2, 1 / 2 + 2 / 4, 1 / 4 + 1 / 8, 1 / 8, 0]) / 3
    expected, known = 2 * linf_reward(3 * occupancy, np.array(mu), 2), np.array(mu) > 0
    np.testing.assert_allclose(reward(arriving_at(*range(5)))[known], expected[known], atol=0.07)


@pytest.mark.parametrize(("reweightings", "share"), [(0, 1 / 4), (5, 3 / 4)])
def test_the_one_policy_that_climbs_gets_the_weight_of_the_rungs_it_covers(reweightings, share):
    """It arrives at rungs 1 to 3, and three others at rung 0 alone."""
    sampler, _ = sampler_and_cells(lambda: Ladder(rungs=9), 3)
    problem = Problem(sampler.spaces, None, 3, 9, 1e-4, NoPlanner(), Seed(0))
    rule = LinfLearned(reference="replay", reweightings=reweightings).rule(problem, sampler, None)
    policies = [LookupPolicy(sampler.spaces, np.arange(10), np.full(10, a)) for a in (0, 1, 0, 0)]
    for count in range(1, 5):
        cover = rule.mix(Progress(None, tuple(policies[:count])), Seed(count))
    assert cover.weights[1] == pytest.approx(share, abs=0.06)


def fit_and_pay(reward, batch):
    reward.fit(batch)
    return reward(batch)


@pytest.mark.parametrize("algorithm", [LinfLearned(), Rnd()], ids=lambda a: a.name)
def test_giving_a_reward_does_not_fit_it(algorithm):
    _, reward = rule_after_uniform_play(algorithm, lambda: Ladder(rungs=9), 3)
    batch = arriving_at(*[8] * 100, 0)
    np.testing.assert_array_equal(reward(batch), reward(batch))


@BOTH
@pytest.mark.parametrize(
    "planner", [{"name": "reinforce", "updates": 20}, STOCK], ids=["reinforce", "rllib"]
)
def test_a_planner_that_fits_no_reward_serves_too(name, planner, tmp_path, ray_session, no_report):
    settings = QUICK | {"algorithm": name, "planner": planner, "rounds": 2}
    assert distcov.run("mountaincar", **settings, out=tmp_path).cover.members == 2
    last = json.loads((tmp_path / "metrics.jsonl").read_text().splitlines()[-1])
    assert last.keys() & {"rnd/error", "ratio/held_out_loss"}


def test_episodes_that_end_early_weigh_less():
    """Half of them climb off the top at each step, so two steps hold 3/4 of an occupancy."""
    rule, _ = rule_after_uniform_play(
        LinfLearned(episodes=3000), lambda: Ladder(rungs=1), 2, policies=2
    )
    assert rule.save().visits.mass == pytest.approx(2 * 3 / 4, abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "on_box"), [({}, True), ({"circle": True}, False), ({"bound": np.inf}, False)]
)
def test_the_box_is_the_default_only_where_it_is_bounded_and_mostly_seen(arguments, on_box):
    rule, _ = rule_after_uniform_play(LinfLearned(round_updates=1), lambda: Scatter(**arguments), 9)
    assert rule.metrics["ratio/on_box"] == on_box


@pytest.mark.parametrize("algorithm", [LinfLearned(reference="box"), Rnd()], ids=lambda a: a.name)
def test_a_new_place_pays_most_and_less_once_the_planner_stays_there(algorithm):
    _, reward = rule_after_uniform_play(algorithm, lambda: Ladder(rungs=9), 3)
    for _ in range(5):
        fit_and_pay(reward, arriving_at(*[0] * 1000))
    common, new = fit_and_pay(reward, arriving_at(*[0] * 999, 8))[[0, -1]]
    assert new > 5 * common
    for _ in range(10):
        fit_and_pay(reward, arriving_at(*[8] * 999, 9))
    stale, fresh = fit_and_pay(reward, arriving_at(*[8] * 999, 7))[[0, -1]]
    assert stale < fresh / 3


def test_what_a_batch_finds_joins_the_replay_and_pays():
    """μ is 1/5 on rung 8 and the batches' occupancy 1/20, so the ratio there is 0.55."""
    _, reward = rule_after_uniform_play(LinfLearned(reference="replay"), lambda: Ladder(rungs=9), 3)
    for _ in range(10):
        paid = fit_and_pay(reward, arriving_at(*[0] * 950, *[8] * 50))
    assert paid[-1] == pytest.approx(0.3 / 5 / (1 / 20 + 0.3 / 5), abs=0.15)


def test_running_returns_of_one_episode_are_discounted_sums():
    returns = running_returns(np.array([1.0, 0.0, 2.0]), np.arange(3))
    np.testing.assert_allclose(returns, [1, 0.99, 2 + 0.99**2])


def test_running_moments_are_those_of_all_the_rows():
    rows = np.random.default_rng(0).normal([5, -1], [0.1, 3], (100, 2))
    moments = sum(map(Moments.of, np.split(rows, [1, 30])), Moments.none(2))
    np.testing.assert_allclose([moments.mean, moments.deviation], [rows.mean(0), rows.std(0)], 1e-6)


@pytest.mark.slow
@BOTH
def test_it_climbs_a_ladder_that_uniform_play_does_not_and_reads_no_cells(name):
    """Uniform play reaches the top of 16 rungs in about one episode of 20,000."""
    settings = {"env": lambda: Ladder(rungs=16), "horizon": 20, "rounds": 8, "algorithm": name}
    setup = set_up(load_config(None, settings | {"planner.batch_steps": 1000}))
    sampler = Sampler(setup.environment, 20)
    *_, last = setup.config.algorithm.run(replace(setup.problem, cells=None), sampler)
    assert sampler.collect(last.cover, 400, Seed(1)).terminated.mean() > 0.05


RESUME = """
import sys
from distcov.charts import drawing
from distcov.cli import distcov
drawing.svg = lambda chart: ""  # slow
for folder in sys.argv[1:]:
    distcov.main(["resume", folder, "--rounds=4"], standalone_mode=False)
    distcov.main(["report", folder], standalone_mode=False)
"""


def test_actors_and_a_resume_in_a_new_process_leave_the_cover_as_it_is(
    run_in, tmp_path, ray_session
):
    samples = {"linf_learned": 4, "rnd": 1}
    for name in samples:
        settings = QUICK | {
            "algorithm": {"name": name, "episodes": 10},
            "evaluation": {"episodes": 5},
        }
        run_in(f"whole-{name}", "mountaincar", **settings | {"rounds": 4, "actors": 2})
        run_in(name, "mountaincar", **settings | {"rounds": 2})
    subprocess.run([sys.executable, "-c", RESUME, *samples], cwd=tmp_path, check=True)
    for name, count in samples.items():
        assert cover_bytes(tmp_path / name) == cover_bytes(tmp_path / f"whole-{name}")
        summary = json.loads((tmp_path / name / "summary.json").read_text())
        assert summary["env_steps"] == 3 * 2 * 1000 + count * 10 * 50


@BOTH
def test_continuous_actions_and_a_single_state_are_no_trouble(name, tmp_path):
    settings = QUICK | {"algorithm": {"name": name, "episodes": 4}}
    result = distcov.run(
        env=Slider, **settings, **{"env.actions": "continuous"}, out=tmp_path / "a"
    )
    assert result.summary["states_visited"] > 30
    result = distcov.run(env=lambda: Ladder(rungs=0), **settings, out=tmp_path / "b")
    assert np.isfinite(result.cover.policies[-1].probabilities([0], 0)).all()


def test_a_goal_that_the_environment_draws_is_not_explored():
    config = load_config(None, {"env": "PointMaze_UMaze-v3", "horizon": 5, "algorithm": "rnd"})
    problem = set_up(config).problem
    rows = np.random.default_rng(0).normal(size=(9, 8))
    moves = config.algorithm.features(problem)(rows).std(axis=0) > 0
    assert set(np.flatnonzero(~moves)) == set(problem.spaces.observations.fields["desired_goal"])


def too_wide(count, rng):
    return rng.random((count, 3))


def raising(count, rng):
    raise KeyError("oops")


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("--algorithm.reference=grid", "should be auto, box, replay or module:function"),
        ("--algorithm.reference=box", "the observation space has no bounds"),
        (f"--algorithm.reference={__name__}:too_wide", "too_wide returned an observation that"),
        (f"--algorithm.reference={__name__}:raising", "raising raised KeyError"),
        (f"--algorithm.reference={__name__}:rasing", "Did you mean 'raising'"),
        ("--algorithm.ignore=[0,1,2,3]", "leaves nothing"),
        ("--algorithm.ignore=7", "algorithm.ignore has 7"),
        ("--algorithm.episodes=10000000", "GiB"),
        ("--planner=psdp", "cannot use the planner psdp"),
    ],
)
def test_bad_input_is_refused_before_the_run(word, message):
    with pytest.raises(InputError, match=message):
        set_up(
            load_config(None, parse_flags(["--env=CartPole-v1", "--algorithm=linf_learned", word]))
        )


def test_a_reference_from_python_is_found_again_on_resuming(tmp_path):
    algorithm = {"name": "linf_learned", "reference": mostly_high, "episodes": 5}
    env = {"id": "tests.small:Ladder", "kwargs": {"rungs": 4}}
    distcov.run(env=env, algorithm=algorithm, **QUICK, out=tmp_path)
    assert distcov.resume(tmp_path, rounds=4, quiet=True).summary["members"] == 4
