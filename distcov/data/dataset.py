"""Episodes as a flat table of transitions, for fitting models and action values."""

from dataclasses import dataclass, replace

import numpy as np

from distcov.arrays import Array
from distcov.data.episodes import Episodes, Transitions
from distcov.spaces import Spaces
from distcov.storable import storable


@storable("dataset")
@dataclass(frozen=True, eq=False)
class Dataset(Transitions):
    """One row for each step taken, episode after episode."""

    rewards: Array
    """All zero if the episodes were collected without them."""
    terminated: Array
    truncated: Array
    members: Array
    spaces: Spaces
    horizon: int
    wider_starts: Array | None = None
    """In the experience: whether the episode began at the environment's training start."""
    seeds: Array | None = None
    """The seed of the episode's `reset`, or -1 if it had none of its own."""

    @classmethod
    def of(cls, episodes: Episodes, spaces: Spaces, order: Array | None = None) -> "Dataset":
        """Flatten `episodes`, optionally in the given `order`. They must start at step 0."""
        order = np.arange(len(episodes)) if order is None else order
        places, steps = np.nonzero(episodes.alive.T[order])
        which = order[places]
        last = steps == episodes.alive.sum(axis=0)[which] - 1
        rewards = episodes.rewards
        return cls(
            observations=episodes.observations[steps, which],
            actions=episodes.actions[steps, which],
            next_observations=episodes.observations[steps + 1, which],
            steps=steps,
            rewards=np.zeros(len(steps)) if rewards is None else rewards[steps, which],
            terminated=last & episodes.terminated[which],
            truncated=last & episodes.truncated[which],
            members=episodes.members[which],
            spaces=spaces,
            horizon=len(episodes.alive),
            seeds=None if episodes.seeds is None else episodes.seeds[which],
        )

    @property
    def episodes(self) -> int:
        return int(np.count_nonzero(self.steps == 0))

    @property
    def planning_steps(self) -> int:
        """The horizon, or the environment's own time limit if that cut the episodes shorter."""
        longest = int(self.steps.max())
        return longest + 1 if self.truncated[self.steps == longest].any() else self.horizon

    @property
    def begins(self) -> Array:
        """A mask of the transitions that do not continue the row before.

        In whole episodes it marks the first steps. In a sample of rows it marks nearly all.
        """
        begins = np.diff(self.steps, prepend=-2) != 1
        begins[1:] |= (self.observations[1:] != self.next_observations[:-1]).any(axis=1)
        return begins

    def frames(self) -> tuple[Array, Array]:
        """Each observation once, episode after episode, and a mask of each episode's first.

        The unmarked rows are `next_observations`, in order.
        """
        begins = self.begins
        first = np.ones(len(self) + np.count_nonzero(begins), bool)
        first[np.arange(len(self)) + begins.cumsum()] = False
        rows = np.empty((len(first), *self.observations.shape[1:]), self.observations.dtype)
        rows[first], rows[~first] = self.observations[begins], self.next_observations
        return rows, first

    def in_spaces(self, spaces: Spaces) -> "Dataset":
        """The same data in other `Spaces` of its environment. Actions round to any levels."""
        played, codes = self.spaces.actions, self.actions
        if played != spaces.actions:
            codes = spaces.actions.encode(played.restore(codes))
        return replace(self, actions=codes, spaces=spaces)

    def without_mask(self) -> "Dataset":
        """The same data without the action mask's columns."""
        observations = self.spaces.observations
        return replace(
            self,
            observations=observations.strip(self.observations),
            next_observations=observations.strip(self.next_observations),
            spaces=replace(self.spaces, observations=observations.bare),
        )

    def embedded(self, spaces: Spaces) -> "Dataset":
        """The same data with embeddings as observations. Each observation is encoded once."""
        embed, first = spaces.observations.embed, self.begins
        arrivals = embed(self.next_observations)
        points = np.roll(arrivals, 1, axis=0)
        points[first] = embed(self.observations[first])
        return replace(
            self, observations=points, next_observations=arrivals, spaces=spaces.embedded
        )

    def by_step(self) -> list["Dataset"]:
        """The rows of each step up to the horizon."""
        order = np.argsort(self.steps, kind="stable")
        edges = np.searchsorted(self.steps[order], range(1, self.horizon))
        return [self[rows] for rows in np.split(order, edges)]

    def sample(self, rows: int, rng: np.random.Generator) -> "Dataset":
        """At most `rows` rows, sampled uniformly without replacement."""
        return self if len(self) <= rows else self[rng.choice(len(self), rows, replace=False)]
