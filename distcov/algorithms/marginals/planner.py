"""PPO for `marginals`: it spends a round's steps, and learns from all of them.

Its batches are the newest pieces of the experience. So nothing travels twice, and the episodes
that a vector environment begins by itself are learned from too.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

from distcov.data import Piece
from distcov.data.experience import small_parts
from distcov.envs import Environment
from distcov.envs.batch import EnvSource
from distcov.planners.planner import Goal, Plan, Planner
from distcov.planners.ppo.options import PpoOptions
from distcov.policies import Cover, RecallPolicy
from distcov.sampling.pilot_size import pilot_size
from distcov.sampling.sampler import Sampler
from distcov.sampling.spending import Allowance, start_spending
from distcov.seeds import Seed

LEAST_EPISODES, MOST_GROWTH = 32, 2
"""A batch grows by up to this factor to hold this many episodes, which share each pass of the
network."""
MOST_TOGETHER = 32


@dataclass(frozen=True)
class OnExperience(Planner):
    settings: PpoOptions

    def plan(self, goal: Goal, sampler: Sampler, seed: Seed, memory: Any = None) -> Plan:
        from distcov.planners.ppo.learner import PpoLearner

        settings = self.settings
        assert goal.allowance
        assert sampler.experience
        whole, unread, before = goal.allowance, sampler.experience.unread, sampler.usage.env_steps
        assert unread is not None
        inputs = goal.visits.inputs
        learner = PpoLearner(settings, sampler.spaces, None, seed.child("learner"), memory, inputs)
        together = _vector_size(sampler.source) if sampler.restarts else None

        def start(iteration: int, length: int) -> tuple[RecallPolicy, Callable[[], list[Piece]]]:
            policy, spent, read = learner.policy(), sampler.usage.env_steps - before, len(unread)
            size = min(LEAST_EPISODES * length, MOST_GROWTH * settings.batch_steps)
            size, left = max(size, settings.batch_steps), max(0, whole.steps - spent)
            batches = round(left / size) or int(not iteration or whole.steps == whole.most)
            steps = batches and math.ceil(left / batches)
            allowance = Allowance(steps, whole.most - spent, length, together)
            own = seed.child("batch", iteration)
            playing = start_spending(sampler, Cover.uniform([policy]), allowance, own)

            def finish() -> list[Piece]:
                deque(playing, maxlen=0)
                return unread[read:]

            return policy, finish

        metrics: dict[str, float] = {}
        player, finish = start(0, whole.length)
        for iteration in count(1):
            if not (pieces := finish()):
                break
            batch = Piece.join(pieces)
            length = math.ceil(batch.steps / batch.episodes)
            following = start(iteration, length) if settings.overlap else None
            if iteration <= settings.iterations:
                parts = small_parts([batch], sampler.spaces)
                datasets = (part.dataset(sampler.spaces, sampler.horizon) for part in parts)
                metrics = learner.update_on(player, datasets, goal.reward)
            player, finish = following or start(iteration, length)
        return Plan(learner.policy(), metrics, learner.state() if settings.warm_start else None)


def _vector_size(environment: EnvSource) -> int:
    """One size for all batches, and the pilot run's if it can be: each may be compiled anew."""
    assert isinstance(environment, Environment)
    return min(pilot_size(environment)[0], environment.task_episodes, MOST_TOGETHER)
