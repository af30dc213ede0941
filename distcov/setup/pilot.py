"""A short run of uniform play, to learn the ranges that an environment does not declare."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.envs.batch import BatchEnv, restarts_of
from distcov.envs.environment import Environment
from distcov.envs.settings import CellSettings
from distcov.sampling.sampler import Usage
from distcov.sampling.spending import pilot_size
from distcov.seeds import Seed
from distcov.setup.choose_cells import choose_cells
from distcov.spaces import Cells

SAMPLE_BYTES = 64 * 2**20


class Prepared(NamedTuple):
    environment: Environment
    cells: Cells
    episodes: int
    """Episodes of the pilot run, or 0 if none was needed."""
    env_steps: int


@dataclass
class Pilot:
    environment: Environment
    settings: CellSettings
    seed: Seed
    batched: Callable[[], BatchEnv]
    sample: Array | None = None
    """The observations of uniform play. They are collected on first use, unless given."""
    episodes: int = 0
    steps: int = 0

    def prepared(self, always: bool = False) -> Prepared:
        """The scaled environment and its cells. `always` plays even if neither needs a sample."""
        environment, observations = self.environment, self.environment.spaces.observations
        if always:
            self.rows()
        if observations.needs_scale:
            observations = observations.scaled_to(self.rows())
            spaces = replace(environment.spaces, observations=observations)
            environment = replace(environment, spaces=spaces)
        rng = self.seed.child("cells").rng()
        cells = choose_cells(observations, self.settings, environment.hints, self.rows, rng)
        return Prepared(environment, cells, self.episodes, self.steps)

    def rows(self) -> Array:
        if self.sample is None:
            self.sample = self._play()
        return self.sample

    def _play(self) -> Array:
        """The observations of uniform play, subsampled to about `SAMPLE_BYTES` at most."""
        environment, rng = self.environment, self.seed.child("pilot").rng()
        space = environment.spaces.observations
        wanted, horizon = pilot_size(environment)
        wanted = self.settings.pilot_episodes or wanted
        allowed = min(self.settings.pilot_steps or wanted * horizon, wanted * horizon)
        share = SAMPLE_BYTES / ((allowed + wanted) * space.row_bytes)
        sample, restarts = [], Usage()
        with closing(self.batched()) as env:
            while self.episodes < wanted and (left := allowed - self.steps):
                batch = min(wanted - self.episodes, environment.task_episodes, left // horizon or 1)
                rows, live = env.reset(batch, rng), np.ones(batch, bool)
                sample.append(rows[: max(1, int(share * batch))])
                self.episodes += batch
                for _ in range(min(horizon, left)):
                    outcome = env.step(environment.spaces.uniform(rows, rng))
                    rows = outcome.observations
                    sample.append(rows[live & (rng.random(batch) < share)])
                    self.steps += int(live.sum())
                    live &= ~(outcome.terminated | outcome.truncated)
                    if not live.any():
                        break
                if later := restarts_of(env):
                    restarts += Usage(later.episodes, later.steps)
        self.episodes += restarts.episodes
        self.steps += restarts.env_steps
        return np.concatenate(sample)
