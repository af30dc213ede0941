"""What `solve` says of the data before it learns, and of the policy after."""

import re
from dataclasses import replace

import numpy as np
import pytest

import distcov
from distcov import InputError
from distcov.solving.diagnosis import RewardInData
from tests.goals import uniform_data
from tests.rewards import HORIZON, Track


@pytest.fixture
def solve(run_in, tmp_path, capsys):
    run = run_in("run", env="tests.rewards:Track", horizon=HORIZON, steps=3000, rounds=4).folder
    distcov.export(run, source="experience", out=tmp_path / "all.npz", quiet=True)

    def solve(name, **more):
        given = {"data": str(run), "evaluation.episodes": 80} | more
        return distcov.solve(run, out=tmp_path / name, **given).summary, capsys.readouterr().out

    return solve


def test_the_return_stands_beside_uniform_play_and_the_best_episode(solve, tmp_path):
    (summary, said), data = solve("out"), np.load(tmp_path / "all.npz")
    paid, best = int(data["rewards"].sum()), np.bincount(data["episodes"], data["rewards"]).max()
    assert f"{paid:,} of {len(data['rewards']):,} transitions" in said.split("backup")[0]
    assert summary["rewarded_share"] == data["rewards"].mean()
    assert (summary["best_data_return"], summary["mean_return"]) == (best, 9)
    assert summary["uniform"]["mean_return"] < 2
    assert "Mean return 9 ± 0 in 80 episodes" in said
    assert re.search(rf"Uniform play gets .* in 20 episodes, .* in the data {best:g}\.", said)
    assert "Warning" not in said
    assert "Best episode in the data" in (tmp_path / "out/report.html").read_text()


def test_a_reward_that_the_data_never_shows_is_not_learned(solve):
    summary, said = solve("out", reward=lambda _, actions, arrivals: arrivals[:, 0] > 11)
    assert "backup" not in said
    (warning,) = summary["warnings"]
    assert "nothing to learn" in warning
    assert said.count(warning) == 1


@pytest.mark.parametrize("episodes", [9, 10])
def test_a_poor_policy_is_named_once_enough_episodes_show_it(episodes, solve):
    def luck(observations, actions, arrivals):
        return np.sin(1e4 * observations[:, 0]) + (actions == 0) / 100

    summary, _ = solve(
        "out", reward=luck, method="awr", updates=1, **{"evaluation.episodes": episodes}
    )
    assert ("no better than uniform play" in str(summary.get("warnings"))) == (episodes == 10)


def test_progress_gives_the_size_of_its_sample(solve):
    _, said = solve("out", method="awr", updates=40)
    lines = re.findall(r"update \d+/40: .*", said)
    assert len(lines) == 20
    assert all(re.search(r"return \S+ ± \S+ in 2 episodes", line) for line in lines)


def test_the_rows_of_a_file_may_be_shuffled_or_sampled(solve, tmp_path):
    data = dict(np.load(tmp_path / "all.npz"))
    order = np.random.default_rng(0).permutation(len(data["steps"]))

    def from_rows(name, rows):
        kept = {key: each if key == "origin" else each[rows] for key, each in data.items()}
        np.savez(tmp_path / f"{name}.npz", **kept)
        return solve(name, data=str(tmp_path / f"{name}.npz"))[0]

    shuffled, whole = from_rows("shuffled", order), solve("whole")[0]
    assert (shuffled["mean_return"], shuffled["best_data_return"]) == (9, whole["best_data_return"])
    sampled = from_rows("sampled", np.sort(order[:600]))
    assert sampled["mean_return"] > 8.1
    assert "best_data_return" not in sampled
    with pytest.raises(InputError, match="no row of step 0"):
        from_rows("late", data["steps"] > 0)


@pytest.mark.parametrize(
    ("reward", "ends", "warning"),
    [
        (lambda rows, actions: 1.0 * (rows < 21), 0, "only 21 of 6,000"),
        (lambda rows, actions: 100.0 * (rows < 3) - 0.01 * actions, 0, "only 3 of"),
        (lambda rows, actions: -1.0 * (rows < 30), 0, "only 30 of"),
        (lambda rows, actions: np.where(actions == 3, -50.0, rows < 21), 0, "shows on only"),
        (lambda rows, actions: -50.0 * (actions == 3), 0, "Some action always pays"),
        (lambda rows, actions: 0.0 * rows, 200, "nothing to learn"),
        (lambda rows, actions: 0.0 * rows - 1, 5, "only 5 of"),
        (lambda rows, actions: 0.0 * rows - 1, 200, None),
        (lambda rows, actions: 1.0 * (rows < 100), 0, None),
        (lambda rows, actions: np.sin(rows), 0, None),
    ],
)
def test_a_reward_is_rare_by_the_transitions_that_tell_something(reward, ends, warning):
    _, data = uniform_data(Track, 500, HORIZON)
    rows = np.arange(len(data))
    terminated = data.truncated & (rows < ends * HORIZON)
    data = replace(data, rewards=reward(rows, data.actions), terminated=terminated)
    found = RewardInData.of(lambda: [data]).warning
    assert warning in found if warning else not found
