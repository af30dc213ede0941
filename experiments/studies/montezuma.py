"""Montezuma's Revenge from pixels: the places, rooms and keys that exploring finds.

    python experiments/studies/montezuma.py
    python experiments/studies/montezuma.py --algorithm=uniform

An episode ends after 500 steps, or at the first lost life. A place is a room, a square of 8 × 8
pixels and what is carried. These are read from the RAM, for scoring alone. Other flags go to
`distcov run`. Memory is measured as in pixels.py.
"""

import argparse
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from pixels import Tally, tallied_run

from experiments.record import record

ROOM, X, Y, CARRIED = 3, 42, 43, 65


class OneLife(gym.Wrapper):
    def step(self, action):
        lives = self.unwrapped.ale.lives()
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated or info["lives"] < lives, truncated, info


def scored(env):
    return Tally(OneLife(env), lambda game: game.ale.getRAM()[[ROOM, X, Y, CARRIED]])


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--out", type=Path, help="a folder to keep the run in")
    parser.add_argument("--seed", type=int, default=0)
    options, flags = parser.parse_known_args()
    flags.append(f"--seed={options.seed}")
    game = "--env=ALE/MontezumaRevenge-v5", f"--env.wrappers={__file__}:scored", "--horizon=500"
    with tempfile.TemporaryDirectory() as scratch:
        ram, cost = tallied_run(options.out or Path(scratch), options.steps, 4, *game, *flags)
    carrying = np.flatnonzero(ram[:, 3])
    figures = {
        "places": len(np.unique(ram // [1, 8, 8, 1], axis=0)),
        "rooms": len(np.unique(ram[:, 0])),
        "steps with the key": len(carrying),
        "first at step": carrying[0] if len(carrying) else np.nan,
    }
    record(options.seed, figures | cost)


if __name__ == "__main__":
    main()
