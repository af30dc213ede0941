"""How much of a maze `distcov run` explores with only its environment, horizon and steps given.

It takes any environment whose observation is a position among unit squares with whole numbers as
centres, and whose `squares` lists those. Other flags go to `distcov run`:

    python experiments/studies/mazes.py --goals=5
    python experiments/studies/mazes.py --env=my_maze.py:Maze --bin=0.05

Each run and each `solve` is a process of its own, timed from start to exit. Bins are counted in the
run's experience. Saved policies drive the plain environment, and are scored without distcov's code.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import psutil

import distcov
from distcov.runs.saved_run import open_run
from experiments.record import record, record_curve, show

MIXING = np.random.default_rng(0).standard_normal((2, 8)) * np.logspace(-2, 2, 8)
GOAL = """
import numpy as np
def reward(observations, actions, arrivals):
    return (np.rint(arrivals @ np.array({unmixing})) == {square}).all(axis=1)
"""


def mixed(env):
    """Seen through a random linear map, as 8 unbounded numbers in very different units."""
    space = gym.spaces.Box(-np.inf, np.inf, (8,))
    return gym.wrappers.TransformObservation(env, lambda x: np.float32(x @ MIXING), space)


def timed(*words, memory=lambda process: process.memory_info().rss, every=0.05):
    """Seconds, and the peak bytes that `memory` finds. Default: the process's resident set."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "distcov", *words, "--quiet"])
    while process.poll() is None:
        peak = max(peak, memory(process))
        time.sleep(every)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, words)
    return time.perf_counter() - began, peak


def played(env, policy, horizon, rng):
    observation, _ = env.reset(seed=int(rng.integers(2**31)))
    for step in range(horizon):
        observation, _, terminated, truncated, _ = env.step(policy.act(observation, step, rng))
        yield observation
        if terminated or truncated:
            return


def share_of_bins(places, width, squares, seed):
    """Of the floor's, that these places visit. It also records how that share grows."""

    def after(steps):
        return len(np.unique(np.floor((places[:steps] + 0.5) / width), axis=0)) * width**2 / squares

    record_curve(seed, after, len(places))
    return after(len(places))


def trial(options, flags, seed, folder):
    run, rng = folder / "run", np.random.default_rng(seed)
    given = [f"--{name}={getattr(options, name)}" for name in ("env", "horizon", "steps")]
    given += [f"--env.wrappers={__file__}:mixed"] if options.mixed else []
    seconds, peak = timed("run", *given, *flags, f"--seed={seed}", f"--out={run}")
    env, cover = open_run(run, {}).environment.plain(), distcov.load_cover(run)
    squares = np.array(env.unwrapped.squares)
    unmixing = np.linalg.pinv(MIXING) if options.mixed else np.eye(2)

    data = distcov.export(run, source="experience", out=folder / "data.npz", quiet=True)
    places = np.load(data)["next_observations"] @ unmixing
    episodes = (played(env, cover.sample(rng), options.horizon, rng) for _ in range(1000))
    entered = np.unique(np.rint([x @ unmixing for episode in episodes for x in episode]), axis=0)
    figures = {
        "bins": share_of_bins(places, options.bin, len(squares), seed),
        "squares": len(entered) / len(squares),
        "seconds": seconds,
        "learner MB": peak / 1e6,
        "experience MB": sum(p.stat().st_size for p in (run / "experience").rglob("*.*")) / 1e6,
    }

    arrivals, times = [], []
    for index, square in enumerate(rng.permutation(squares)[: options.goals]):
        file, out = folder / f"goal_{index}.py", folder / f"solved_{index}"
        file.write_text(GOAL.format(unmixing=unmixing.tolist(), square=square.tolist()))
        words = "solve", run, f"--data={run}", f"--reward={file}:reward", f"--out={out}"
        times.append(timed(*words)[0])
        policy = distcov.load_policy(out)
        for _ in range(50):
            path = np.rint(list(played(env, policy, options.horizon, rng)) @ unmixing)
            arrivals.append((path == square).all(axis=1).any())
    return figures | ({"arrive": np.mean(arrivals), "s a goal": np.mean(times)} if times else {})


def over_seeds(trial, options, flags):
    results = []
    for seed in options.seeds:
        with tempfile.TemporaryDirectory() as folder:
            results.append(trial(options, flags, seed, Path(folder)))
        record(seed, results[-1])
    show("mean:", {key: np.mean([each[key] for each in results]) for key in results[0]})


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--env", default="distcov/Maze-v0")
    parser.add_argument("--horizon", type=int, default=50)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--bin", type=float, default=0.1, help="the width of a bin")
    parser.add_argument("--goals", type=int, default=0, help="random squares to solve for")
    parser.add_argument("--mixed", action="store_true", help=mixed.__doc__)
    over_seeds(trial, *parser.parse_known_args())


if __name__ == "__main__":
    main()
