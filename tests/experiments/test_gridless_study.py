import json
import sys

import gymnasium as gym
import numpy as np
import pytest

from experiments.studies.gridless import study
from experiments.studies.gridless.arenas import NOWHERE, FixedRooms, maze_cells, room_cells


def test_the_fixed_rooms_are_minigrids_own_and_their_goals_are_true_squares():
    ours, theirs = FixedRooms(), gym.make("MiniGrid-FourRooms-v0")
    rng, told = np.random.default_rng(0), 0
    for episode in range(5):
        ours.reset(seed=episode), theirs.reset(seed=0)
        for action in rng.choice(7, 100, p=np.array([2, 2, 12, 1, 1, 1, 1]) / 20):
            (view, *outcome, info), (wanted, *expected, _) = ours.step(action), theirs.step(action)
            assert np.array_equal(view["image"], wanted["image"])
            assert (view["direction"], outcome) == (wanted["direction"], expected)
            assert divmod(info["hidden_state"], 19) == tuple(theirs.unwrapped.agent_pos)
            (square,) = room_cells({key: np.array([view[key]]) for key in ("image", "direction")})
            assert square in (NOWHERE, info["hidden_state"])
            told += square != NOWHERE
    assert told > 50


def test_the_mazes_cells_are_its_46_free_squares():
    maze = gym.make("gymnasium_robotics:PointMaze_Large-v3").unwrapped.maze
    centres = np.array(maze.unique_reset_locations)
    cells = [maze_cells({"achieved_goal": centres + shift}) for shift in (-0.49, 0.49)]
    assert np.array_equal(*cells)
    assert len(set(cells[0])) == 46


def test_the_study_keeps_to_its_steps_and_does_only_what_is_missing(tmp_path, monkeypatch, capsys):
    def goal_table(*more):
        words = "--arenas mountaincar --methods rnd --seeds 0 --goals 1 --processes 1 --steps 9000"
        small = "--data-steps 700 --horizon=10 --planner.iterations=1 --planner.batch_steps=1000"
        monkeypatch.setattr(
            sys, "argv", ["study", f"--out={tmp_path}", *f"{words} {small}".split(), *more]
        )
        study.main()
        return capsys.readouterr().out.partition("| Goals")[2].split("\n\n")[0]

    table = goal_table()
    assert "`rnd_last`" in table
    cover, goals = (tmp_path / "mountaincar/rnd/seed-0" / f"{n}.json" for n in ("cover", "goals"))
    assert json.loads(cover.read_text())["env_steps"] == 6400 + 2 * 1000
    written = cover.stat().st_mtime_ns
    goals.unlink()
    assert goal_table() == table
    assert (cover.stat().st_mtime_ns, goals.exists()) == (written, True)
    with pytest.raises(SystemExit):
        goal_table("--steps=8000")
    assert "other settings" in capsys.readouterr().err
