import json

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.algorithms.algorithm import Problem
from distcov.algorithms.codex_w.method import CodexW
from distcov.algorithms.codex_w.probe import looks_deterministic
from distcov.config.layers import load_config
from distcov.envs import EnvSettings, open_environment
from distcov.envs.builtin.finite import FiniteEnv
from distcov.envs.builtin.lock import Lock
from distcov.envs.known import published_mdp
from distcov.exact import FiniteMDP, certify
from distcov.planners.exact import as_array
from distcov.planners.ppo import PpoSettings
from distcov.planners.psdp import PsdpSettings
from distcov.policies import UniformPolicy
from distcov.reports.assessments.certificate import cover_occupancies
from distcov.runs.check import check
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.storage.archive import Archive, read_archive
from distcov.storage.encoding import Encoder
from experiments.studies.codex_w_exact import uphill
from tests.small import Ladder, Slider, cover_bytes, sampler_and_cells

pytestmark = pytest.mark.draws

LOCAL = {"actors": 0, "wandb": "disabled", "quiet": True}


class Blind(Sampler):
    def stream(self, *arguments, rewards=False, hidden_states=False, **options):
        assert not rewards
        assert not hidden_states
        return super().stream(*arguments, **options)


def explore(factory, horizon, rounds=4, planner=None, state=None, **settings):
    """The records and the sampler of a run that has no cells, rewards or hidden states."""
    environment = sampler_and_cells(factory, horizon)[0].source
    built = (planner or PsdpSettings()).build(environment)
    problem = Problem(environment.spaces, None, horizon, rounds, 1 / rounds, built, Seed(0))
    sampler, algorithm = Blind(environment, horizon), CodexW(**settings)
    records = list(algorithm.run(problem, sampler, state))
    assert state or len(records) == algorithm.records(problem)
    return records, sampler


def best_reach(records, sampler, states):
    """The most probability that a member of the last cover puts on `states`, exactly."""
    known, step = published_mdp(sampler.source), sampler.horizon - 1
    return max(
        known.mdp.occupancy(as_array(policy, known, step), step)[states].sum()
        for policy in records[-1].cover.steps[step].policies
    )


def fork():
    """From each of 8 doors, each of 4 actions has a room of its own. One room of each door opens
    to the prize, which shows only a step later. No cover of the rooms knows which to prefer."""
    doors, rooms, prize = np.arange(8), 8 + np.arange(32).reshape(8, 4), 40
    moves = np.zeros((42, 4, 42))
    moves[doors[:, None], range(4), rooms] = 1
    moves[8:, :, 41] = 1
    moves[rooms[doors, [2, 0, 3, 1, 1, 3, 0, 2]]] = np.eye(42)[prize]
    return FiniteEnv(FiniteMDP.from_arrays((np.arange(42) < 8) / 8, moves))


class PlainLock(gym.Env):
    """Three live states, six actions and a Gaussian mixing matrix, one episode at a time."""

    def __init__(self, dying_ends=False):
        rng = np.random.default_rng(5)
        self.right, self.mixing = rng.integers(6, size=(9, 3)), rng.standard_normal((13, 20))
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (20,), np.float64)
        self.action_space, self.dying_ends = gym.spaces.Discrete(6), dying_ends

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.time = int(self.np_random.integers(3)), 0
        return self.seen(), {"hidden_state": self.state}

    def step(self, action):
        lives = self.state < 3 and action == self.right[self.time, self.state]
        self.state, self.time = int(self.np_random.integers(3)) if lives else 3, self.time + 1
        return self.seen(), 0.0, self.dying_ends and not lives, False, {"hidden_state": self.state}

    def seen(self):
        signal = self.np_random.normal(0, 0.1, 13)
        signal[[self.state, 4 + self.time]] += 1
        return signal @ self.mixing


def alive(policy, sampler, live_states):
    last = range(sampler.horizon - 1, sampler.horizon)
    player = Sampler(sampler.source, sampler.horizon)
    batch = player.collect(policy, 400, Seed(1), steps=last, hidden_states=True)
    return (batch.alive[0] & (batch.hidden_states[0] < live_states)).mean()


def test_the_preset_opens_the_lock_on_ray_as_it_does_without(tmp_path, ray_session):
    settings = {**LOCAL, "horizon": 4, "algorithm": {"episodes": 1200}}
    result = distcov.run("lock", out=tmp_path / "a", **settings | {"actors": 1})
    distcov.run("lock", out=tmp_path / "b", **settings, evaluation={"episodes": 0})
    assert cover_bytes(tmp_path / "a") == cover_bytes(tmp_path / "b")

    living = [first + second for first, second, _ in result.summary["hidden_states"]["members"]]
    assert max(living) > 0.98
    assert np.mean(living) == pytest.approx(0.5, abs=0.15)  # true weights keep two of four alive
    assert result.summary["weight_error"] < 0.005
    assert result.summary["episodes"] < 4 * 1200 + 100

    rows = [json.loads(line) for line in (result.folder / "metrics.jsonl").read_text().splitlines()]
    assert [row["step"] for row in rows] == [1] * 4 + [2] * 4 + [3] * 4
    assert {"weights/held_out_score", "planner/loss", "planner/return"} < rows[-1].keys()
    report = (result.folder / "report.html").read_text(encoding="utf-8")
    assert "Hidden states of the cover" in report
    assert "Learned weights" in report

    cover = distcov.load_cover(result.folder, step=3)
    observations = Lock(4).observe(np.arange(3), 3, np.random.default_rng(0))
    assert all(np.allclose(p.probabilities(observations, 3), 0.1) for p in cover.policies)


@pytest.mark.parametrize("dying_ends", [False, True])
def test_another_lock_in_plain_gymnasium(dying_ends):
    records, sampler = explore(lambda: PlainLock(dying_ends), 4, rounds=2, episodes=1000)
    assert alive(records[-1].cover.steps[3].policies[1], sampler, 3) > 0.98


def test_members_share_their_common_steps():
    records, _ = explore(lambda: Ladder(9), 8, rounds=3)
    members = [policy for cover in records[-1].cover.steps[1:] for policy in cover.policies[1:]]
    learned = {id(p) for m in members for p in m.parts if not isinstance(p, UniformPolicy)}
    backups = sum(record.metrics.get("planner/backups", 0) for record in records)
    assert len(members) <= len(learned) <= backups < sum(len(policy.parts) for policy in members)


def test_extending_alone_fails_where_deeper_backups_and_the_literal_algorithm_do_not():
    assert best_reach(*explore(fork, 3, depth=1), [40]) < 0.7
    assert best_reach(*explore(fork, 3), [40]) == pytest.approx(1)
    assert best_reach(*explore(fork, 3, mode="literal"), [40]) == pytest.approx(1)


def test_ppo_rolls_in_and_backs_up():
    planner = PpoSettings(iterations=8, roll_in_episodes=500, learning_rate=0.01)
    records, sampler = explore(fork, 3, rounds=2, planner=planner)
    assert records[-1].metrics["planner/backups"] == 2
    assert best_reach(records, sampler, [40]) > 0.85


def test_the_literal_algorithm_is_quadratic_and_the_thrifty_one_is_not():
    def episodes(horizon, mode):
        planner = PsdpSettings(episodes=200)
        return explore(Ladder, horizon, 2, planner, mode=mode, episodes=200)[1].usage.episodes

    for horizon in (4, 12):  # each step: 3n for the weight, and n for each step before it
        assert episodes(horizon, "literal") == sum(600 + 200 * step for step in range(1, horizon))
        assert episodes(horizon, "thrifty") <= 2 * 200 * horizon


@pytest.mark.slow
def test_its_certificate_beats_uniform_play_on_a_low_rank_mdp():
    records, sampler = explore(lambda: uphill(0, vectors=False), 5, rounds=8)
    known = published_mdp(sampler.source)
    ours = cover_occupancies(known, records[-1].cover, 5)[4]
    uniform = known.mdp.occupancy(np.zeros((0, known.mdp.states), int), 4)
    assert certify(known.mdp, ours, 4, 0.01).upper < certify(known.mdp, uniform, 4, 0.01).lower


@pytest.mark.parametrize(
    ("factory", "settings"),
    [
        (fork, {"kept_steps": 1}),
        (fork, {"mode": "literal"}),
        (lambda: Lock(3, actions=3), {"episodes": 200, "rounds": 3}),
    ],
    ids=["tables", "literal", "networks"],
)
def test_it_goes_on_from_any_saved_record_as_if_unbroken(tmp_path, factory, settings):
    records, _ = explore(factory, 3, **settings)
    for done, record in enumerate(records[:-1], start=1):
        Archive(tmp_path / str(done)).save(record.state)
        rest, _ = explore(factory, 3, state=read_archive(tmp_path / str(done)), **settings)
        assert len(rest) == len(records) - done
        assert Encoder().encode(rest[-1]).root == Encoder().encode(records[-1]).root


@pytest.mark.parametrize("mode", ["thrifty", "literal"])
@pytest.mark.parametrize("horizon", [1, 4])
def test_episodes_that_all_end_at_once_still_give_a_cover(mode, horizon):
    records, _ = explore(lambda: Lock(1), horizon, rounds=2, mode=mode, episodes=50)
    assert len(records[-1].cover.steps) == horizon


class Shaky(Slider):
    def observe(self, state, step, rng):
        return np.float32(state + rng.uniform(-0.2, 0.2, state.shape))


def test_continuous_actions_go_to_ppo(tmp_path):
    result = distcov.run(
        env={"id": Shaky, "actions": "continuous"},
        algorithm={"name": "codex_w", "episodes": 200},
        horizon=2,
        rounds=2,
        evaluation={"episodes": 0},
        out=tmp_path,
        **LOCAL,
    )
    assert result.summary["planner"] == "ppo"
    action = result.cover.at(1).policies[1].act(np.zeros(1), 0, np.random.default_rng(0))
    assert action in Slider().action_space


@pytest.mark.parametrize(
    ("name", "deterministic"),
    [
        ("distcov/MountainCar-v0", True),
        ("Pendulum-v1", True),
        ("CartPole-v1", True),
        ("distcov/Lock-v0", False),
        ("distcov/DeepSea-v0", False),
    ],
)
def test_deterministic_continuous_dynamics_are_spotted(name, deterministic):
    environment = open_environment(EnvSettings(id=name), 8)
    assert looks_deterministic(Sampler(environment, 8), Seed(0)) == deterministic


def test_dynamics_that_it_cannot_work_on_are_refused_by_run_and_check(run_in, tmp_path):
    settings = {"env": "Pendulum-v1", "horizon": 2, "algorithm": "codex_w"}
    with pytest.raises(distcov.InputError, match="--algorithm=linf"):
        check(load_config(None, settings))
    with pytest.raises(distcov.InputError, match="--algorithm=linf"):
        run_in("run", **settings)
    assert not (tmp_path / "run/config.yaml").exists()


@pytest.mark.parametrize(
    "settings", [{"algorithm": {"weights": "tabular"}}, {"planner": {"values": "tabular"}}]
)
def test_tables_refuse_continuous_observations(tmp_path, settings):
    with pytest.raises(distcov.InputError, match="tabular"):
        distcov.run("lock", out=tmp_path, **LOCAL, **settings)


def test_rounds_are_one_over_epsilon_whatever_the_rounding():
    assert CodexW().schedule(None, 1 / 49) == (49, 1 / 49)  # 1 / (1 / 49) is a little above 49
    assert CodexW().schedule(None, None) == (8, 1 / 8)
    with pytest.raises(distcov.InputError, match="limit"):
        CodexW().schedule(None, 1e-9)
