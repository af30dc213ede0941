"""Methods that count the experience: how the loop collects for them, and how one is added."""

import json
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.algorithms.codex_landmarks.planner import OnLandmarks
from distcov.algorithms.method import Method
from distcov.models.representation import Representation
from distcov.policies import Cover, NetworkPolicy, UniformPolicy
from distcov.runs import runner
from distcov.sampling.sampler import Sampler
from distcov.sampling.spending import Allowance, start_spending
from distcov.seeds import Seed
from distcov.storable import storable
from tests.small import (
    Ladder,
    Slider,
    cover_bytes,
    experience_bytes,
    experience_of,
    sampler_and_cells,
)

PPO = {"name": "ppo", "iterations": 4, "batch_steps": 300, "hidden": [16]}
SMALL_HEADS = {"name": "directions", "hidden": [8], "members": 3, "updates_per_step": 0.01}


class Ledge(gym.Env):
    """A walk that is stepped one episode at a time, and ends when it falls off."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (2,))
    action_space = gym.spaces.Box(-1, 1, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = self.np_random.normal(0, 0.1, 2)
        return np.float32(self.place), {}

    def step(self, action):
        self.place += action
        return np.float32(self.place), 0.0, bool(self.place[0] < -2), False, {}


def stopped_at(number, monkeypatch, run):
    def interrupt(display, row):
        if row["round"] == number:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(runner.Display, "round", interrupt)
        run()


def test_a_round_is_one_request_which_is_open_while_the_next_is_planned(run_in, monkeypatch):
    requests, busy = [], []
    start, plan = Sampler.start, OnLandmarks.plan

    def starting(sampler, function, shared, tasks, most):
        requests.append((len(tasks), len(shared[0].policies)))
        return start(sampler, function, shared, tasks, most)

    def planning(planner, goal, sampler, *rest):
        busy.append(sampler.remaining < sampler.budget - sampler.usage.env_steps)
        return plan(planner, goal, sampler, *rest)

    monkeypatch.setattr(Sampler, "start", starting)
    monkeypatch.setattr(OnLandmarks, "plan", planning)
    run_in("run", env=Ledge, horizon=10, steps=3000, rounds=6, algorithm={"members": 3})
    assert requests == [(8, 3)] * 6
    assert busy == [False] * 3 + [True] * 15


@pytest.mark.parametrize("steps", [7, 60, 333, 1000])
def test_an_allowance_with_no_room_is_spent_exactly_however_episodes_end(steps):
    sampler, _ = sampler_and_cells(Ledge, 20)
    cover = Cover.uniform([UniformPolicy(sampler.spaces)] * 3)
    batches = list(start_spending(sampler, cover, Allowance(steps, steps, 20), Seed(steps)))
    assert sampler.usage.env_steps == steps
    assert len(batches) == min(8, max(1, steps // 20))


def test_members_that_outlive_the_last_ones_do_not_take_the_later_rounds_steps():
    sampler, _ = sampler_and_cells(Slider, 200)  # none ends early, but 2 steps are expected
    cover = Cover.uniform([UniformPolicy(sampler.spaces)])
    list(start_spending(sampler, cover, Allowance(300, 50_000, 2), Seed(0)))
    assert 300 <= sampler.usage.env_steps <= 4 * 300


@pytest.mark.slow
def test_a_run_that_is_given_more_rounds_equals_one_that_had_them(run_in):
    settings = {"env": "CartPole-v1", "horizon": 100}
    settings["algorithm"] = {"name": "codex_landmarks", "members": 1, "member_steps": 500}
    whole, part = run_in("whole", rounds=4, **settings), run_in("part", rounds=2, **settings)
    distcov.resume(part.folder, rounds=4, quiet=True)
    assert experience_bytes(part.folder) == experience_bytes(whole.folder)


@pytest.mark.parametrize("algorithm", ["codex_landmarks", SMALL_HEADS, "uniform"], ids=str)
def test_one_seed_gives_one_cover_on_any_actors_and_across_a_resume(
    algorithm, run_in, monkeypatch, ray_session
):
    settings = {"env": Ledge, "horizon": 15, "steps": 2500, "rounds": 5, "algorithm": algorithm}
    whole = run_in("whole", **settings, actors=2)
    assert len(experience_of(whole.folder)) == whole.summary["env_steps"] == 2500

    stopped_at(2, monkeypatch, lambda: run_in("parts", **settings))
    parts = distcov.resume(whole.folder.with_name("parts"), env=Ledge, quiet=True)
    assert cover_bytes(parts.folder) == cover_bytes(whole.folder)
    assert experience_bytes(parts.folder) == experience_bytes(whole.folder)


def test_a_run_says_when_actors_sit_idle_and_what_to_set(run_in, ray_session):
    settings = {"env": Ledge, "horizon": 10, "steps": 2000, "rounds": 4}
    settings |= {"actors": 3, "cpus_per_actor": 0.1}
    coarse = run_in("coarse", **settings | {"env": {"id": Ledge, "task_episodes": 1000}})
    [notice] = coarse.summary["notices"]
    assert notice.startswith("1 of 3 actors sit idle")
    assert "--env.task_episodes=" in notice
    assert "notices" not in run_in("usual", **settings).summary


@pytest.mark.parametrize("planner", [PPO, {"name": "rllib", "steps": 1}], ids=["ppo", "rllib"])
def test_rllib_plans_for_directions(planner, run_in, ray_session):
    if planner["name"] == "rllib":
        planner = planner | {"config": {"train_batch_size_per_learner": 400}}
    settings = {"algorithm": "directions", "planner": planner, "rounds": 2, "steps": 12_000}
    result = run_in("run", env="tests.small:Slider", horizon=20, **settings)
    assert len(experience_of(result.folder)) == result.summary["env_steps"] == 12_000
    assert [type(policy) for policy in result.cover.policies] == [NetworkPolicy] * 2


@storable("test_rung_counts")
@dataclass(frozen=True, eq=False)
class RungCounts(Representation):
    counts: np.ndarray

    @classmethod
    def of(cls, context, seed):
        empty = cls(np.zeros(context.spaces.observations.states))
        return empty.plus(context.experience.datasets(), context)

    def plus(self, parts, context):
        rungs = np.concatenate([part.observations[:, 0] for part in parts]).astype(int)
        return replace(self, counts=self.counts + np.bincount(rungs, minlength=len(self.counts)))

    def reward(self, formula):
        return lambda batch: formula(self.counts[batch.observations[:, 0].astype(int)])

    @property
    def figures(self):
        return {"counted": int(self.counts.sum())}


class Rungs(Method):
    name: str = "rungs"

    def representation(self, context, seed):
        return RungCounts.of(context, seed)


def test_a_new_method_needs_only_a_representation(run_in, monkeypatch):
    settings = {"env": Ladder, "horizon": 10, "algorithm": "tests.algorithms.test_method:Rungs"}
    settings["planner"] = PPO | {"learning_rate": 0.01}
    settings |= {"rounds": 3, "steps": 9000}
    whole = run_in("whole", **settings)
    assert (whole.summary["algorithm"], whole.summary["counted"]) == ("rungs", 9000)
    assert (whole.cover.policies[-1].probabilities([0, 1], 0)[:, 1] > 0.55).all()  # it climbs

    stopped_at(1, monkeypatch, lambda: run_in("parts", **settings))
    parts = distcov.resume(whole.folder.with_name("parts"), env=Ladder, quiet=True)
    assert cover_bytes(parts.folder) == cover_bytes(whole.folder)


OWN = """
from distcov.algorithms.algorithm import Algorithm, Round
from distcov.policies import Cover, UniformPolicy

class Counting(Algorithm):
    name: str = "counting"
    stride: int = 1

    def run(self, problem, sampler, state=None):
        for done in range(state or 0, problem.rounds):
            cover = Cover.uniform([UniformPolicy(problem.spaces)] * (done + 1))
            sampler.collect(cover, 2, problem.seed.child(done))
            yield Round(cover, done + 1, {"count": self.stride * (done + 1)})
"""


def test_a_users_algorithm_loads_from_its_file_and_resumes_after_a_move(run_in, tmp_path):
    (project := tmp_path / "before").mkdir()
    (project / "own.py").write_text(OWN)
    algorithm = {"name": f"{project / 'own.py'}:Counting", "stride": 10}
    run_in("before/run", env="FrozenLake-v1", horizon=4, rounds=2, algorithm=algorithm)

    folder = project.rename(tmp_path / "after") / "run"
    given = {"data": str(folder), "evaluation": {"episodes": 2}, "quiet": True}
    assert distcov.solve(folder, **given, out=tmp_path / "solved").summary["data_episodes"] > 3
    result = distcov.resume(folder, rounds=4, quiet=True)
    rows = map(json.loads, (folder / "metrics.jsonl").read_text().splitlines())
    assert [row["count"] for row in rows] == [10, 20, 30, 40]
    assert (result.summary["algorithm"], result.cover.members) == ("counting", 4)
    assert run_in("again", folder / "config.yaml").cover.members == 4

    (folder.parent / "own.py").write_text(OWN.replace("cover, 2", "cover, 3"))
    with pytest.raises(distcov.InputError, match=r"own\.py has changed"):
        distcov.resume(folder, rounds=5, quiet=True)


def test_a_class_that_is_no_algorithm_is_refused(run_in):
    with pytest.raises(distcov.InputError, match="must be a subclass"):
        run_in("run", env="FrozenLake-v1", algorithm="tests.small:Ladder")
