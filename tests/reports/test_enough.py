"""What every run says of its experience, and what its evaluation costs."""

import json
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.data import Experience, Ledger
from distcov.envs import ArrayEnv
from distcov.policies import UniformPolicy
from distcov.reports.tally import Tally
from distcov.seeds import Seed
from tests.small import Ladder, experience_of, sampler_and_cells

pytestmark = pytest.mark.draws

PPO = {"name": "ppo", "iterations": 1, "batch_steps": 200, "hidden": [4]}
HEADS = {"name": "directions", "members": 2, "hidden": [4], "updates_per_step": 0.01}


class Lottery(ArrayEnv):
    """Each episode stays in a room of its own drawing, one of 1,000."""

    observation_space, action_space = gym.spaces.Discrete(1000), gym.spaces.Discrete(2)

    def start(self, episodes, rng, training):
        return rng.integers(1000, size=episodes)

    def advance(self, state, actions, step, rng):
        return state, np.zeros(len(state)), np.zeros(len(state), bool)

    def observe(self, state, step, rng):
        return state


class Road(gym.Env):
    """It ends at the first step back, so uniform play lasts two steps. All steps are counted."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (2,))
    action_space = gym.spaces.Discrete(2)
    taken: ClassVar[list] = []

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = self.np_random.random(2, np.float32)
        return self.place, {}

    def step(self, action):
        self.taken.append(action)
        self.place = self.place + np.float32([action, 0])
        return self.place, 0.0, not action, False, {}


def charts_of(folder):
    return {chart["title"]: chart for chart in json.loads((folder / "charts.json").read_text())}


@pytest.mark.parametrize("most_bytes", [np.inf, 60_000])
def test_the_tally_is_that_of_leaving_each_episode_out(most_bytes):
    sampler, cells = sampler_and_cells(Lottery, 5)
    sampler.experience = store = Experience(Ledger(sampler.spaces, 5), max_bytes=most_bytes)
    tally = Tally(store, cells)
    for store.round, episodes in enumerate([50, 100, 400, 200]):
        sampler.collect(UniformPolicy(sampler.spaces), episodes, Seed(store.round))
        store.commit()
        figures = tally.figures()
    rooms, members = np.hstack(
        [[d.observations[d.steps == 0, 0], d.members[d.steps == 0]] for d in store.datasets()]
    ).astype(int)
    alone = np.bincount(rooms)[rooms] == 1
    assert (store.ledger.fraction < 1) == (most_bytes < np.inf)
    assert figures["cells_in_data"] == len(set(rooms))
    assert figures["unseen"] == pytest.approx(
        np.mean([alone[members == m].mean() for m in range(3)])
    )


@pytest.mark.parametrize("algorithm", ["uniform", "codex_landmarks", "linf"])
def test_unseen_is_the_share_of_the_rooms_that_the_experience_lacks(algorithm, run_in):
    planner = {"planner": PPO | {"batch_steps": 800}} if algorithm == "linf" else {}
    result = run_in(
        "run", env=Lottery, horizon=2, steps=4000, rounds=4, algorithm=algorithm, **planner
    )
    rooms, summary = len(np.unique(experience_of(result.folder).observations)), result.summary
    assert summary["cells_in_data"] == rooms
    assert summary["coverage"]["unseen"] == pytest.approx(1 - rooms / 1000, abs=0.04)
    assert ("l1_coverage" in summary["coverage"]) == (algorithm == "codex_landmarks")
    assert summary["advice"].startswith("More steps would find more")


def test_a_cover_that_is_no_better_than_uniform_play_is_warned_of(run_in):
    class Still(Lottery):
        def start(self, episodes, rng, training):
            return rng.integers(3, size=episodes)

    for episodes in 0, 50:
        settings = {"horizon": 2, "steps": 2000, "rounds": 2, "evaluation": {"episodes": episodes}}
        summary = run_in(str(episodes), env=Still, **settings).summary
        assert any("no better than uniform play" in each for each in summary["warnings"])
        assert summary["advice"].startswith("More steps would probably add little")
        assert "steps" not in summary["warnings"][0].replace("equal steps", "")


def test_a_few_episodes_bear_no_verdict_and_make_no_headline(run_in, capsys):
    settings = {"env": Lottery, "horizon": 100, "steps": 3000, "rounds": 2, "quiet": False}
    summary = run_in("run", **settings, algorithm="linf", planner=PPO, evaluation={}).summary
    assert summary["measured_episodes"] == 2
    assert summary["states_visited"] == summary["uniform"]["states_visited"]
    shown = capsys.readouterr().out
    assert "no better" not in shown
    assert "Cells visited" not in shown
    assert shown.lower().count("more steps") == 1


def test_a_few_episodes_cannot_show_that_exploration_has_levelled_off(run_in):
    summary = run_in("run", env=Ladder, horizon=2, steps=100, rounds=2).summary
    assert summary["coverage"]["unseen"] == 0
    assert summary["advice"].startswith("More steps may find more")


def test_a_run_without_evaluation_has_curves_and_a_baseline_from_its_experience(tmp_path):
    settings = {"actors": 0, "wandb": "disabled", "evaluation.episodes": 0, "quiet": True}
    run = distcov.run(
        env="Pendulum-v1",
        horizon=5,
        steps=2500,
        rounds=3,
        algorithm=HEADS,
        out=tmp_path,
        **settings,
    )
    rows = [json.loads(line) for line in (tmp_path / "metrics.jsonl").read_text().splitlines()]
    found = [row["cells_in_data"] for row in rows]
    assert found[0] < found[1] < found[2] == run.summary["cells_in_data"]
    assert rows[0]["unseen"] > rows[2]["unseen"] == run.summary["coverage"]["unseen"]
    assert 0 < run.summary["uniform"]["cells_met"] <= run.summary["compared_steps"]
    page = (tmp_path / "report.html").read_text()
    for text in "Cells in the data, by steps", "Occupancy of the experience", "More steps would":
        assert text in page


@pytest.fixture
def road(run_in, capsys):
    Road.taken.clear()
    settings = {"algorithm": "codex_landmarks", "evaluation": {}, "quiet": False}
    result = run_in("run", env=Road, horizon=40, steps=6000, rounds=10, **settings)
    return result, capsys.readouterr().out


def test_uniform_play_gets_equal_steps_within_a_fifth_of_the_budget(road):
    summary, shown = road[0].summary, road[1]
    assert summary["measured_steps"] == summary["uniform"]["measured_steps"] > 300
    assert summary["evaluation_episodes"] > 3 * summary["measured_episodes"]
    assert len(Road.taken) - 6000 == summary["evaluation_steps"] <= 1200
    assert shown.index("take at most 1,200 further steps") < shown.index("round 1/")


def test_the_heatmap_goes_as_far_as_the_steps_did(road):
    places, charts = experience_of(road[0].folder).observations[:, 0], charts_of(road[0].folder)
    chart = charts["Occupancy of the experience"]
    assert chart["x"] == charts["Occupancy of uniform play"]["x"]
    assert chart["x"]["high"] >= places.max() > 30
    shares = np.sum(chart["values"], axis=1)
    ends = np.linspace(chart["x"]["low"], chart["x"]["high"], len(shares) + 1)[1:]
    np.testing.assert_allclose(shares.cumsum(), (places < ends[:, None]).mean(axis=1), atol=0.03)


@pytest.mark.parametrize(
    "settings",
    [
        {"env": "CartPole-v1", "rounds": 2, "algorithm": HEADS},
        {"env": Ladder, "horizon": 5, "algorithm": "linf", "planner": PPO},
        {"env": "distcov/Lock-v0", "horizon": 3, "algorithm": "codex_w", "planner.hidden": [4]},
        {"env": "tests.fixtures.environments:Dot", "horizon": 30, "algorithm": "uniform"},
    ],
    ids=["restarts", "many rounds", "each step", "images"],
)
def test_every_kind_of_evaluation_keeps_to_its_share(settings, run_in):
    result = run_in("run", steps=3000, evaluation={}, **settings)
    assert 100 < result.summary["evaluation_steps"] <= 600
    again = distcov.resume(result.folder, quiet=True).summary
    assert again["evaluation_steps"] == result.summary["evaluation_steps"]


def test_episodes_that_are_asked_for_are_played(run_in):
    summary = run_in(
        "run", env=Lottery, horizon=2, steps=500, evaluation={"episodes": 300}, rounds=2
    ).summary
    assert (summary["measured_episodes"], summary["uniform"]["measured_steps"]) == (300, 600)
