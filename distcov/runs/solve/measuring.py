"""Measuring what `solve` learns, within a limit on the steps that this takes."""

import math
from dataclasses import dataclass

from distcov.data.parts import Reward
from distcov.envs import Environment
from distcov.planners.stages import STAGES, LearningStage
from distcov.policies import Policy, UniformPolicy
from distcov.policies.composite import recoded
from distcov.reports.headlines import counted
from distcov.sampling.datasets import MIN_EPISODES, Evaluation, evaluate
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

DATA_SHARE, MAX_STEPS, MAX_EPISODES = 0.5, 200_000, 1000
"""The default limits: a share of the data's steps, all steps, and the policy's episodes."""
UNIFORM_SHARE, USUAL_UNIFORM = 0.1, 20
"""Uniform play gets this share of the policy's episodes, or this many if that is more."""
MAX_REQUESTS = 8
"""Episodes that end early leave steps over, which further requests spend."""


@dataclass
class Measurer:
    """Plays the learning curve, the final policy and uniform play."""

    environment: Environment
    sampler: Sampler
    reward: Reward | None
    seed: Seed
    episodes: int | None
    """The final policy's episodes, if the user gave a number. That lifts the limit on steps."""
    data_steps: int

    @property
    def limit(self) -> int:
        """The most steps in all, by default."""
        usual = min(int(DATA_SHARE * self.data_steps), MAX_STEPS)
        return max(usual, MIN_EPISODES * self._longest)

    @property
    def cost_note(self) -> str:
        if self.episodes is None:
            cost = f"at most {counted(self.limit, 'further step')}"
            return f"Measuring the policy takes {cost}. --evaluation.episodes changes that."
        cost = f"{counted(self.episodes, 'further episode')} of up to {self._longest:,} steps"
        return f"Measuring the policy takes {cost}, and fewer to compare." if self.episodes else ""

    def stage(self, stage: LearningStage) -> Evaluation | None:
        """A point of the learning curve, if there are steps for one."""
        count = math.ceil((MAX_EPISODES if self.episodes is None else self.episodes) / STAGES / 2)
        if self.episodes is None:
            for_curve = (self._spare_steps - self._uniform_steps) / 3
            count = min(count, self._fitting(for_curve * stage.updates / stage.total))
        return self._play(stage.policy, count, self.seed.child("curve")) if count else None

    def final(self, policy: Policy) -> tuple[Evaluation | None, Evaluation | None]:
        """Episodes of the policy, and of uniform play."""
        uniform = UniformPolicy(self.environment.spaces)
        own_seed, uniform_seed = self.seed.child("return"), self.seed.child("uniform")
        if self.episodes == 0:
            return None, None
        count = self.episodes or min(MAX_EPISODES, self._fitting(self.limit - self._uniform_steps))
        first = self._play(policy, count, own_seed)
        wanted = min(count, max(round(UNIFORM_SHARE * count), USUAL_UNIFORM))
        if self.episodes:
            return first, self._play(uniform, wanted, uniform_seed)
        baseline = self._within_limit(uniform, wanted, uniform_seed)
        more = self._within_limit(policy, MAX_EPISODES - count, own_seed)
        return Evaluation.join([first, *more]), Evaluation.join(baseline) if baseline else None

    @property
    def _longest(self) -> int:
        return min(self.environment.horizon, self.environment.limit or self.environment.horizon)

    @property
    def _spare_steps(self) -> int:
        """What the limit leaves beside the fewest episodes of the final policy."""
        return self.limit - MIN_EPISODES * self._longest

    @property
    def _uniform_steps(self) -> float:
        """What is held back for uniform play."""
        usual = max(USUAL_UNIFORM * self._longest, UNIFORM_SHARE * self.limit)
        wanted = max(MIN_EPISODES * self._longest, min(usual, self.limit / 3))
        return min(wanted, self._spare_steps)

    def _fitting(self, steps: float) -> int:
        """How many more full-length episodes keep all measuring within `steps`."""
        return max(0, int((steps - self.sampler.usage.env_steps) // self._longest))

    def _within_limit(self, policy: Policy, episodes: int, seed: Seed) -> list[Evaluation]:
        played = []
        for request in range(MAX_REQUESTS):
            if count := min(episodes, self._fitting(self.limit)):
                played.append(self._play(policy, count, seed.child("request", request)))
                episodes -= count
        return played

    def _play(self, policy: Policy, episodes: int, seed: Seed) -> Evaluation:
        policy = recoded(policy, self.environment.spaces)
        return evaluate(self.sampler, policy, episodes, seed, self.reward)
