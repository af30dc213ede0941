import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.envs.builtin.maze import Maze
from distcov.errors import InputError
from distcov.seeds import Seed
from distcov.storage.archive import read_archive
from tests.small import Ladder, cover_bytes, experience_bytes, experience_of, sampler_and_cells

pytestmark = pytest.mark.draws

SMALL_MAZE = {"id": "distcov/Maze-v0", "kwargs": {"size": 6, "loops": 0}}


def squares(rows):
    return len(np.unique(np.rint(rows), axis=0))


@pytest.fixture(scope="module")
def maze(tmp_path_factory):
    out = tmp_path_factory.mktemp("maze") / "run"
    return distcov.run(
        env=SMALL_MAZE, steps=20_000, actors=0, wandb="disabled", out=out, quiet=True
    )


@pytest.mark.slow
def test_by_default_it_covers_a_maze_that_uniform_play_does_not(maze, run_in):
    uniform = run_in("uniform", env=SMALL_MAZE, steps=20_000, algorithm="uniform")
    ours, theirs = (
        np.unique(np.rint(experience_of(each.folder).observations), axis=0, return_counts=True)[1]
        for each in (maze, uniform)
    )
    assert len(ours) == 36
    assert (theirs >= ours.min()).sum() < 30  # it passes by many squares only once or twice
    assert maze.summary["states_visited"] > 1.5 * maze.summary["uniform"]["states_visited"]
    assert (maze.summary["algorithm"], maze.summary["env_steps"]) == ("codex_landmarks", 20_000)
    page = (maze.folder / "report.html").read_text()
    assert "chosen since observations move in 2 dimensions" in page
    assert "Cells in the data, by steps" in page


@pytest.mark.slow
def test_the_saved_cover_drives_the_plain_environment_without_torch_or_ray(maze):
    program = """
import sys, gymnasium, numpy as np, distcov
cover, rng = distcov.load_cover(sys.argv[1]), np.random.default_rng(0)
env, seen = gymnasium.make("distcov/Maze-v0", size=6, loops=0), set()
for episode in range(100):
    policy, (observation, _) = cover.sample(rng), env.reset(seed=episode)
    for step in range(50):
        assert (action := policy.act(observation, step, rng)) in env.action_space
        observation, *_ = env.step(action)
        seen.add(tuple(np.rint(observation)))
print(len(seen), policy.probabilities([observation], 0).shape, {"torch", "ray"} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", program, maze.folder], capture_output=True, text=True
    )
    assert done.stdout.strip() == "36 (1, 9) set()", done.stderr


@pytest.mark.slow
def test_members_share_their_landmarks(maze):
    members = distcov.load_cover(maze.folder).policies
    assert len({id(policy.landmarks.blocks[0]) for policy in members}) < len(members) / 6


def solved(run, tmp_path, **settings):
    plain = {"data": str(run.folder), "evaluation": {"episodes": 100}, "quiet": True}
    return distcov.solve(run.folder, **plain | settings, out=tmp_path / "solved")


@pytest.mark.slow
@pytest.mark.parametrize("square", [(5, 5), (0, 5), (5, 0), (3, 2)])
def test_its_experience_solves_a_goal_with_no_further_step(square, maze, tmp_path):
    def reward(observations, actions, arrivals):
        return (np.rint(arrivals) == square).all(axis=1)

    summary = solved(maze, tmp_path, reward=reward).summary
    assert (summary["method"], summary["episodes"], summary["data_episodes"]) == (
        "landmarks",
        0,
        400,
    )
    assert summary["mean_return"] > 20


@pytest.mark.slow
def test_the_other_methods_and_other_runs_take_its_data(maze, run_in, tmp_path):
    def rightward(observations, actions, arrivals):
        return actions[:, 0]

    summary = solved(maze, tmp_path / "a", reward=rightward, values="neural").summary
    assert (summary["method"], summary["mean_return"]) == ("fqi", pytest.approx(50, abs=5))

    finite = run_in("finite", env=SMALL_MAZE, steps=10_000, algorithm="uniform")
    file = distcov.export(finite.folder, source="experience", out=tmp_path / "a.npz", quiet=True)
    for index, (run, data) in enumerate(
        [(maze, finite.folder), (maze, file), (finite, maze.folder)]
    ):
        settings = {"data": str(data), "reward": rightward, "method": "landmarks"}
        assert solved(run, tmp_path / str(index), **settings).summary["mean_return"] > 15

    other = run_in("other", env="distcov/Maze-v0", steps=1000, algorithm="uniform")
    with pytest.raises(InputError, match=r"does not belong to this run: its env\.kwargs"):
        solved(maze, tmp_path, data=str(other.folder))


def as_picture(env):
    """The rung as a one-hot image, a space far too large to list."""
    space = gym.spaces.Box(0, 255, (5, 5), np.uint8)
    draw = lambda rung: np.uint8(np.arange(25) == rung).reshape(5, 5)  # noqa: E731
    return gym.wrappers.TransformObservation(env, draw, space)


@pytest.mark.slow
def test_observations_that_repeat_are_their_own_landmarks(run_in, tmp_path):
    """Uniform play reaches the top of 16 rungs in about one episode of 20,000."""

    def env():
        return as_picture(Ladder(rungs=16))

    result = run_in("run", env=env, horizon=20, steps=4000)
    assert "repeat exactly" in result.summary["algorithm_reason"]
    assert result.summary["landmarks"] == 17

    def costly(observations, actions, arrivals):
        return np.full(len(actions), -1)

    assert solved(result, tmp_path, env=env, reward=costly).summary["mean_return"] == -16

    def at_the_top(observations, actions, arrivals):
        return arrivals.reshape(len(actions), -1)[:, 16]

    solution = solved(result, tmp_path / "top", env=env, reward=at_the_top, discount=1)
    assert solution.summary["mean_return"] == 1


class Cue(gym.Env):
    """A walk, beside a cue that is drawn anew at each step and names the action that pays."""

    observation_space = gym.spaces.Box(-20, 20, (2,))
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.seen = np.float32([0, self.np_random.normal()])
        return self.seen, {}

    def step(self, action):
        paid = float(action == (self.seen[1] > 0))
        self.seen = np.float32([self.seen[0] + self.np_random.normal(), self.np_random.normal()])
        return self.seen, paid, False, False, {}


@pytest.mark.slow
def test_solve_turns_to_fqi_where_landmarks_miss_the_reward_or_are_coarse(run_in, tmp_path, capsys):
    cue = run_in("cue", env=Cue, horizon=10, steps=2000, rounds=4)
    summary = solved(cue, tmp_path / "a", env=Cue, quiet=False).summary
    assert (summary["method"], summary["mean_return"]) == ("fqi", pytest.approx(10, abs=1))
    assert "something that the landmarks leave out" in capsys.readouterr().out

    pole = run_in(
        "pole", env="CartPole-v1", horizon=20, steps=2000, rounds=4, algorithm="codex_landmarks"
    )
    assert solved(pole, tmp_path / "b", quiet=False).summary["method"] == "fqi"
    assert "steps apart" in capsys.readouterr().out


def test_units_do_not_matter(run_in):
    def rescaled():
        space = gym.spaces.Box(-np.inf, np.inf, (3,))
        mixing = np.float32([[1e-4, 3, 0], [2e-4, -1, 1e5]])
        return gym.wrappers.TransformObservation(Maze(5, loops=0), lambda x: x @ mixing, space)

    rows = experience_of(
        run_in("run", env=rescaled, horizon=40, steps=6000, rounds=20).folder
    ).observations
    y = rows[:, 2] / 1e5
    assert squares(np.column_stack([(rows[:, 1] + y) / 3, y])) == 25


def test_actors_and_an_interruption_change_no_bit(run_in, monkeypatch, ray_session):
    settings = {"env": SMALL_MAZE | {"task_episodes": 2}, "steps": 4000, "rounds": 4}
    whole = run_in("whole", **settings, actors=2).folder

    def interrupt(display, row):
        if row["round"] == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(distcov.runs.runner.Display, "round", interrupt)
        run_in("parts", **settings)
    parts = distcov.resume(whole.with_name("parts"), quiet=True)
    assert cover_bytes(parts.folder) == cover_bytes(whole)
    assert experience_bytes(parts.folder) == experience_bytes(whole)
    assert "2 dimensions" in parts.summary["algorithm_reason"]


def test_ppo_trains_in_the_model_and_takes_no_real_step(run_in):
    planner = {"name": "ppo", "iterations": 6, "batch_steps": 1000}
    settings = {"algorithm": "codex_landmarks", "planner": planner, "rounds": 10, "steps": 2000}
    result = run_in("run", env=lambda: Ladder(rungs=16), horizon=20, **settings)
    assert (result.summary["env_steps"], result.cover.members) == (2000, 10)
    assert experience_of(result.folder).terminated.any()


def test_a_stock_algorithm_does_too(run_in, ray_session):
    planner = {"name": "rllib", "steps": 1}
    result = run_in("run", "maze", planner=planner, rounds=1, steps=500)
    assert result.summary["env_steps"] == 500
    assert result.cover.policies[0].head == "gaussian"
    assert json.loads((result.folder / "metrics.jsonl").read_text())["planner/return"] > 0


@pytest.mark.slow
def test_refining_raises_the_rarest_squares_of_a_maze_that_takes_long_to_explore(run_in):
    maze = run_in("run", env="distcov/Maze-v0", steps=100_000)
    explorers = read_archive(maze.folder / "checkpoint").last.state.cover
    sampler, _ = sampler_and_cells(Maze, 50, actions="continuous")

    def rarest(cover):
        places = sampler.collect(cover, 2000, Seed(0)).transitions().observations
        return np.sort(np.unique(np.rint(places), axis=0, return_counts=True)[1])[:4].sum()

    assert rarest(maze.cover) > 1.2 * rarest(explorers)
    uniform = maze.summary["uniform"]["coverage"]
    assert maze.summary["coverage"]["l1_coverage"] < 0.75 * uniform["l1_coverage"]
