"""How much of a maze `distcov run` explores from pictures, and how well `solve` reaches goals.

Other flags go to `distcov run`:

    python experiments/studies/pixels.py --goals=3
    python experiments/studies/pixels.py --env.kwargs.noisy=true

Another `--env` needs what pixel_maze.py has: `place`, `squares` and a `picture()` with a red dot.
Positions serve for scoring alone. Memory is the peak, over time, of the proportional set sizes of
all of a command's processes, Ray's among them.
"""

import argparse
import os
import time
from contextlib import suppress
from pathlib import Path

import gymnasium as gym
import numpy as np
import psutil
from mazes import over_seeds, played, share_of_bins, timed

import distcov
from distcov.runs.saved_run import open_run

GOAL = """
import numpy as np
def reward(observations, actions, arrivals):
    red = arrivals[:, :{rows}, :, 0].astype(float)
    middles = [each @ np.arange(each.shape[1]) / each.sum(1) for each in (red.sum(1), red.sum(2))]
    return (np.abs(np.transpose(middles) - {middle}) < {reach}).all(axis=1)
"""


class Tally(gym.Wrapper):
    """Appends the time and `score(env)` after each step to a file in the folder `$TALLY`."""

    def __init__(self, env, score=lambda env: env.place):
        super().__init__(env)
        self._score, self._file = score, None

    def step(self, action):
        result = self.env.step(action)
        if folder := os.environ.get("TALLY"):
            self._file = self._file or Path(folder, str(os.getpid())).open("ab", buffering=0)  # noqa: SIM115
            self._file.write(np.array([time.time(), *self._score(self.unwrapped)]).tobytes())
        return result


def whole_memory(process):
    total = 0
    with suppress(psutil.Error):
        for each in [process, *process.children(recursive=True)]:
            total += each.memory_full_info().pss
    return total


def tallied_run(folder, steps, width, *words):
    """Run into `folder`/run. Gives the first `steps` scores of `width` numbers, and the cost."""
    run, tally = folder / "run", folder / "tally"
    tally.mkdir(parents=True)
    os.environ["TALLY"] = str(tally)
    words = "run", f"--steps={steps}", *words, f"--out={run}"
    seconds, peak = timed(*words, memory=whole_memory, every=1)
    del os.environ["TALLY"]
    rows = np.concatenate([np.fromfile(file).reshape(-1, 1 + width) for file in tally.iterdir()])
    cost = {"seconds": seconds, "memory MB": peak / 1e6}
    for name in ("cover", "experience"):
        cost[f"{name} MB"] = sum(path.stat().st_size for path in (run / name).rglob("*.*")) / 1e6
    return rows[rows[:, 0].argsort(kind="stable")][:steps, 1:], cost


def goal_reward(maze, square):
    """The text of a reward that is 1 while the dot's middle is in `square`."""

    def picture(place):
        maze.place = list(place)
        return maze.picture()[..., 0].astype(float)

    noisy = (picture(square) != picture(square)).any(axis=1)
    rows = noisy.argmax() if noisy.any() else len(noisy)

    def middle(place):
        red = picture(place)[:rows]
        return np.array([np.average(range(len(s)), weights=s) for s in (red.sum(0), red.sum(1))])

    inner = maze.squares.mean(axis=0)
    reach = (middle(inner + 0.5) - middle(inner))[0]
    return GOAL.format(rows=rows, middle=middle(square).tolist(), reach=reach)


def squares_entered(env, policy, horizon, rng):
    return {tuple(np.rint(env.unwrapped.place)) for _ in played(env, policy, horizon, rng)}


def reach_goals(run, env, options, rng):
    arrivals, times = [], []
    for index, square in enumerate(rng.permutation(env.unwrapped.squares)[: options.goals]):
        file, out = run.with_name(f"goal_{index}.py"), run.with_name(f"solved_{index}")
        file.write_text(goal_reward(env.unwrapped, square))
        words = "solve", run, f"--data={run}", f"--reward={file}:reward", f"--out={out}"
        times.append(timed(*words, "--evaluation.episodes=0")[0])
        policy = distcov.load_policy(out)
        for _ in range(50):
            arrivals.append(tuple(square) in squares_entered(env, policy, options.horizon, rng))
    return {"arrive": np.mean(arrivals), "s a goal": np.mean(times)} if times else {}


def trial(options, flags, seed, folder):
    given = f"--env={options.env}", f"--horizon={options.horizon}", f"--seed={seed}"
    wrapper = f"--env.wrappers={__file__}:Tally"
    places, cost = tallied_run(folder, options.steps, 2, *given, wrapper, *flags)
    run, rng = folder / "run", np.random.default_rng(seed)
    env, cover = open_run(run, {}).environment.plain(), distcov.load_cover(run)
    episodes = (squares_entered(env, cover.sample(rng), options.horizon, rng) for _ in range(1000))
    squares = len(env.unwrapped.squares)
    figures = {
        "bins": share_of_bins(places, options.bin, squares, seed),
        "squares": len(set().union(*episodes)) / squares,
    }
    return figures | cost | reach_goals(run, env, options, rng)


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--env", default=f"{Path(__file__).with_name('pixel_maze.py')}:PixelMaze")
    parser.add_argument("--horizon", type=int, default=50)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--bin", type=float, default=0.1, help="the width of a bin")
    parser.add_argument("--goals", type=int, default=0, help="random squares to solve for")
    over_seeds(trial, *parser.parse_known_args())


if __name__ == "__main__":
    main()
