"""How long episodes take, for a rough estimate of a run's time before it starts."""

import math
from collections.abc import Callable
from dataclasses import dataclass

POLICY_SECONDS = 30e-6
"""One call of a policy's network, for however many episodes share it."""


@dataclass(frozen=True)
class Pace:
    """An environment's speed under uniform play, and the workers that share its episodes.

    The costs that algorithms and planners add are round figures, for one fast core and the
    default sizes of their networks.
    """

    steps_per_second: float
    episode_steps: float
    workers: int
    tasks_for: Callable[[int], int]
    """Into how many tasks a request of so many episodes is cut."""

    def playing(self, episodes: float, members: int = 1) -> float:
        """The seconds of one request, whose episodes are shared among `members` policies."""
        if not episodes:
            return 0.0
        tasks = self.tasks_for(math.ceil(episodes))
        work = episodes / self.steps_per_second + max(tasks, members) * POLICY_SECONDS
        return work * self.episode_steps / min(self.workers, tasks)
