"""Runs on environments with goals, from the choice of method to a policy for every goal."""

import numpy as np
import pytest

import distcov
from tests.algorithms.test_method import stopped_at
from tests.goals import Hairpin, InParts, Masked, Unnamed, final_rewards
from tests.small import cover_bytes, experience_bytes, experience_of

pytestmark = pytest.mark.draws

NARROW = {"algorithm": "goals", "planner": {"hidden": [32, 32]}}
SMALL = {"env": Hairpin, "horizon": 20, "steps": 1200, "rounds": 4, **NARROW}
BRIEF = {"updates": 20, "hidden": [8], "evaluation": {"episodes": 5}, "quiet": True}


@pytest.fixture(scope="module")
def explored(tmp_path_factory):
    out, evaluation = tmp_path_factory.mktemp("hairpin") / "run", {"episodes": 30}
    plain = {"actors": 0, "wandb": "disabled", "evaluation": evaluation, "quiet": True}
    return distcov.run(env=Hairpin, horizon=80, steps=30_000, rounds=50, out=out, **NARROW, **plain)


def solve(run, out, **settings):
    options = {"updates": 2500, "hidden": [32, 32], "evaluation": {"episodes": 40}, "quiet": True}
    return distcov.solve(run.folder, data=str(run.folder), out=out, **options | settings)


@pytest.mark.slow
def test_members_go_round_the_wall_and_the_report_shows_their_goals(explored):
    data = experience_of(explored.folder)
    x, y = data.next_observations[:, :2].T
    assert ((x < 1) & (y > 1)).sum() > 100
    assert len(np.unique(data.actions)) > len(data)
    assert explored.summary["goals_reached"] > 0.4
    assert "Goals that the latest members aim at" in (explored.folder / "report.html").read_text()


@pytest.mark.slow
def test_one_policy_reaches_the_goals_behind_the_wall(explored, tmp_path):
    summary = solve(explored, tmp_path, hidden=[64, 64], updates=5000).summary
    assert (summary["method"], summary["env_steps"]) == ("goals", 0)
    assert summary["success_rate"] >= 0.85
    assert (final_rewards(Hairpin(), distcov.load_policy(tmp_path), 20, 80) == 0).mean() >= 0.85
    assert "Goals reached and missed" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_reward_for_the_far_end_alone_is_solved(explored, tmp_path):
    def far_end(observations, actions, arrivals):
        x, y = arrivals["achieved_goal"].T
        return (x < 1) & (y > 1)

    summary = solve(explored, tmp_path, reward=far_end).summary
    assert summary["method"] == "goals"
    assert summary["success_rate"] >= 0.9
    assert summary["mean_return"] > 30  # at best 48, since the way takes 32 of the 80 steps


@pytest.mark.slow
def test_a_reward_that_is_not_about_goals_gets_another_method(explored, tmp_path):
    solved = solve(explored, tmp_path, reward=lambda _, actions, __: actions[:, 0], **BRIEF)
    assert solved.summary["method"] == "td3"
    assert "success_rate" not in solved.summary


@pytest.mark.slow
def test_any_method_reports_its_success_and_warns_if_that_is_poor(explored, tmp_path, capsys):
    ten = {"evaluation": {"episodes": 10}}
    summary = solve(explored, tmp_path, method="td3", **BRIEF | {"quiet": False} | ten).summary
    assert summary["success_rate"] == 0
    assert "Only 0 of 10 episodes" in summary["warnings"][0]
    assert "Only 0 of 10 episodes" in "".join(capsys.readouterr())


@pytest.mark.slow
def test_exploring_reads_neither_the_desired_goal_nor_any_reward(run_in):
    class Elsewhere(Hairpin):
        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.goal = self.goal[::-1] / 3
            return self.show(), {}

        def step(self, action):
            return super().step(action)[0], self.place[0], False, False, {}

        def compute_reward(self, achieved, desired, info):
            raise AssertionError

    settings = {"horizon": 20, "steps": 600, "rounds": 4}
    runs = [run_in(env.__name__, env=env, **settings) for env in (Hairpin, Elsewhere)]
    assert [run.summary["algorithm"] for run in runs] == ["goals", "goals"]
    one, other = (experience_of(run.folder) for run in runs)
    assert (one.observations[:, 2:] != other.observations[:, 2:]).all()
    np.testing.assert_array_equal(one.actions, other.actions)


def test_a_run_is_the_same_when_resumed_and_on_actors(run_in, tmp_path, monkeypatch, ray_session):
    whole = run_in("whole", **SMALL).folder
    stopped_at(2, monkeypatch, lambda: run_in("stopped", **SMALL))
    distcov.resume(tmp_path / "stopped", env=Hairpin, quiet=True)
    for folder in (tmp_path / "stopped", run_in("actors", **SMALL, actors=2).folder):
        assert cover_bytes(folder) == cover_bytes(whole)
        assert experience_bytes(folder) == experience_bytes(whole)


@pytest.mark.slow
@pytest.mark.parametrize("env", [Masked, InParts])
def test_every_kind_of_action_is_explored_and_solved(env, run_in, tmp_path):
    run = run_in("run", **SMALL | {"env": env})
    assert solve(run, tmp_path / "solved", **BRIEF).summary["method"] == "goals"
    assert len(final_rewards(env(), distcov.load_policy(tmp_path / "solved"), 2, 10)) == 2


def test_named_columns_choose_the_method_and_are_all_that_it_explores(run_in):
    env = {"id": Unnamed, "achieved_goal": [1], "desired_goal": [0]}
    run = run_in("run", env=env, horizon=10, steps=300, rounds=2)
    member = run.cover.policies[-1]
    assert (run.summary["algorithm"], member.goal.shape) == ("goals", (1,))
    assert member.inputs.state.tolist() == [1]


@pytest.mark.parametrize(
    ("env", "message"),
    [
        ({}, "needs an observation of numbers with the field achieved_goal"),
        ({"achieved_goal": [5]}, "env.achieved_goal has 5"),
        ({"achieved_goal": "place"}, "has no fields"),
        ({"desired_goal": [0]}, "env.achieved_goal must name"),
        ({"achieved_goal": [0, 1], "desired_goal": [0]}, "must match"),
        ({"achieved_goal": [0], "desired_goal": [0]}, "at most once"),
    ],
)
def test_goals_that_cannot_be_found_are_refused(env, message, run_in):
    with pytest.raises(distcov.InputError, match=message):
        run_in("run", env={"id": Unnamed, **env}, horizon=5, algorithm="goals")


def test_solve_refuses_the_method_where_it_finds_no_goal(run_in, tmp_path):
    run = run_in("run", env="CartPole-v1", steps=300, horizon=10, algorithm="uniform")
    with pytest.raises(distcov.InputError, match="found no goal"):
        solve(run, tmp_path / "solved", method="goals")
