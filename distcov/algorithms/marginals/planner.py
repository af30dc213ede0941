"""PPO for `marginals`: it spends a round's steps, and learns from all of them.

Its batches are the newest pieces of the experience. So nothing travels twice, and the episodes
that a vector environment begins by itself are learned from too.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset, Piece
from distcov.data.experience import small_parts
from distcov.envs import Environment
from distcov.envs.batch import EnvSource
from distcov.models.marginal_counts import MarginalCounts
from distcov.networks import Mlp
from distcov.planners.planner import Plan, Planner, PlannerMemory, PlanRequest
from distcov.planners.ppo.batch import PpoBatch
from distcov.planners.ppo.options import PpoOptions
from distcov.policies import Cover, RecallPolicy
from distcov.policies.network import stochastic_head
from distcov.sampling.sampler import Sampler
from distcov.sampling.spending import Allowance, pilot_size, start_spending
from distcov.seeds import Seed

MIN_EPISODES, MAX_GROWTH = 32, 2
"""A batch grows by up to this factor to hold this many episodes, which share each pass of the
network."""
MAX_TOGETHER = 32
"""The largest vector environment that plays a batch."""


@dataclass(frozen=True)
class OnExperience(Planner):
    settings: PpoOptions

    def plan(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory = None
    ) -> Plan:
        from distcov.planners.ppo.learner import PpoLearner

        settings = self.settings
        batches = _ExperienceBatches(settings, request, sampler, seed)
        size = batches.inputs.size
        learner = PpoLearner(settings, sampler.spaces, None, seed.child("learner"), memory, size)
        metrics = learner.train(batches, count())
        policy = batches.policy(learner.network())
        return Plan(policy, metrics, learner.state() if settings.warm_start else None)


class _ExperienceBatches:
    """Splits the request's allowance into even batches, and reads each back from the experience."""

    def __init__(
        self, settings: PpoOptions, request: PlanRequest, sampler: Sampler, seed: Seed
    ) -> None:
        assert isinstance(request.visits, MarginalCounts)
        self.inputs = request.visits.inputs
        assert request.allowance
        assert sampler.experience
        assert sampler.experience.unread is not None
        self._settings, self._request, self._sampler, self._seed = settings, request, sampler, seed
        self._whole, self._unread = request.allowance, sampler.experience.unread
        self._mean_length, self._steps_before = request.allowance.length, sampler.usage.env_steps
        self._together = _vector_size(sampler.source) if sampler.restarts else None

    def policy(self, network: Mlp) -> RecallPolicy:
        spaces, inputs = self._sampler.spaces, self.inputs
        return RecallPolicy(spaces, inputs, network, stochastic_head(spaces.actions))

    def start(self, iteration: int, network: Mlp) -> Callable[[], Piece | None]:
        cover, seed = Cover.uniform([self.policy(network)]), self._seed.child("batch", iteration)
        first_piece = len(self._unread)
        playing = start_spending(self._sampler, cover, self._allowance(iteration), seed)

        def wait() -> Piece | None:
            deque(playing, maxlen=0)
            if not (pieces := self._unread[first_piece:]):
                return None
            batch = Piece.join(pieces)
            self._mean_length = math.ceil(batch.steps / batch.episodes)
            return batch

        return wait

    def prepare(self, iteration: int, played: Piece) -> PpoBatch | None:
        if iteration >= self._settings.iterations:
            return None
        spaces, horizon = self._sampler.spaces, self._sampler.horizon
        parts = (part.dataset(spaces, horizon) for part in small_parts([played], spaces))
        columns = map(np.concatenate, zip(*map(self._columns, parts), strict=True))
        first, legal, inputs, terminated, codes, rewards = columns
        starts = np.flatnonzero(first)
        lengths = np.diff(starts, append=len(first)) - 1
        steps = np.arange(lengths.max() + 1)[:, None]
        alive = steps[:-1] < lengths
        taken = (starts - np.arange(len(starts)) + steps[:-1]) * alive
        # The experience holds tanh of the Gaussian's draws.
        draws = np.arctanh(codes.clip(-1 + 1e-7, 1 - 1e-7)) if spaces.actions.continuous else codes
        return PpoBatch(
            inputs=inputs,
            legal=legal if spaces.mask else None,
            frames=starts + steps,
            alive=alive,
            terminated=terminated[lengths.cumsum() - 1],
            draws=draws[taken],
            rewards=rewards[taken] * alive,
            share=len(codes) / self._settings.batch_steps,
        )

    def _columns(self, part: Dataset) -> tuple[Array, ...]:
        """Three arrays with a row for each frame, and three with a row for each transition."""
        rows, first = part.frames()
        inputs = self.inputs.of_episodes(rows, part.actions, first)
        rewards = self._request.reward(part).astype(np.float32)
        return first, part.spaces.legal(rows), inputs, part.terminated, part.actions, rewards

    def _allowance(self, iteration: int) -> Allowance:
        """An even share of the steps left. Under half a batch is played only if it is the first,
        or if the steps must be spent exactly."""
        whole, usual, length = self._whole, self._settings.batch_steps, self._mean_length
        spent = self._sampler.usage.env_steps - self._steps_before
        size = max(usual, min(MIN_EPISODES * length, MAX_GROWTH * usual))
        left = max(0, whole.steps - spent)
        batches = round(left / size) or int(not iteration or whole.steps == whole.most)
        steps = math.ceil(left / batches) if batches else 0
        return Allowance(steps, whole.most - spent, length, self._together)


def _vector_size(environment: EnvSource) -> int:
    """One size for all batches, the pilot run's if possible, since a new size may recompile."""
    assert isinstance(environment, Environment)
    return min(pilot_size(environment)[0], environment.task_episodes, MAX_TOGETHER)
