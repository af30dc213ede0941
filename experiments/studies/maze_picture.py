"""Draws docs/images/maze.png: 100,000 steps in a maze, by default and by uniform play."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import distcov
from distcov.envs.builtin.maze import Maze

STEPS = 100_000


def places(**settings):
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"actors": 0, "wandb": "disabled", "quiet": True}
        distcov.run(env="distcov/Maze-v0", steps=STEPS, out=f"{folder}/run", **quiet, **settings)
        data = distcov.export(
            f"{folder}/run", source="experience", out=f"{folder}/a.npz", quiet=True
        )
        return np.load(data)["next_observations"]


def draw(axes, title, points, colour):
    axes.scatter(*points.T, s=0.8, color=colour, alpha=0.3, linewidths=0)
    for x, y, axis, forward in np.argwhere(~Maze().passages):
        middle = np.array([x, y]) + (forward - 0.5) * np.eye(2)[axis]
        axes.plot(*(middle + np.outer([-0.5, 0.5], np.eye(2)[1 - axis])).T, color="#24292f")
    axes.scatter(0, 0, s=70, color="white", edgecolor="#24292f", zorder=3)
    axes.set(title=f"{title}, {STEPS:,} steps", aspect=1)
    axes.margins(0.01)
    axes.set_axis_off()


if __name__ == "__main__":
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw(left, "The cover", places(), "#0072b2")
    uniform = {"algorithm": "uniform", "env.actions": "continuous"}
    draw(right, "Uniform play", places(**uniform), "#d55e00")
    figure.savefig(Path("docs/images/maze.png"), dpi=110)
