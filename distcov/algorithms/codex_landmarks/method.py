"""CODEX for any observation space: keep every step, and plan each member in a table of them all.

The experience is a sample of Σᵢ dⁱ, so the table's counts give Algorithm 1's reward too.
"""

from typing import Any, ClassVar, Literal

from pydantic import Field

from distcov.algorithms.algorithm import Problem
from distcov.algorithms.codex_landmarks.counts import LandmarkCounts
from distcov.algorithms.codex_landmarks.frames import landmarks_of
from distcov.algorithms.codex_landmarks.planner import OnLandmarks
from distcov.algorithms.codex_landmarks.refining import final_cover
from distcov.algorithms.codex_landmarks.solver import LandmarkSolver
from distcov.algorithms.loop import Progress
from distcov.algorithms.method import Method
from distcov.algorithms.solver import Solver
from distcov.models.representation import Context, Representation
from distcov.planners.exact import ExactSettings
from distcov.planners.planner import Planner, PlannerSettings
from distcov.policies import Cover
from distcov.seeds import Seed
from distcov.spaces import Spaces

MEMBERS = 5
EMBEDDED_BYTES = 160
"""The size of an embedded transition. All are in memory while landmarks are placed."""
ENCODER_SECONDS = 40.0, 3e-4, 6e-9
"""The cost of images: once for training the encoder, for each step, and for each byte of a step."""


class CodexLandmarks(Method):
    """CODEX in a sparse table over landmarks that grow with the data. See docs/guides/mazes.md."""

    name: Literal["codex_landmarks"] = "codex_landmarks"
    randomness: float | None = Field(None, ge=0, le=1)
    """Probability of a uniform action in a policy from the `exact` planner. Default: 0.1, and at
    most 10 / horizon while most episodes terminate."""
    encoder_updates: int | None = Field(None, ge=0, le=10**7)
    """Gradient steps for the embedding of images, each time that landmarks are placed. Default:
    400, or fewer for little data."""
    cover: Literal["refined", "explorers"] | None = None
    """The final cover: refined in the table to lower its L1-Coverage, or the uniform mixture of the
    members that explored. Default: refined, with the `exact` planner."""

    planners: ClassVar[tuple[str, ...]] = ("exact", "ppo", "rllib")
    default_members: ClassVar[int] = MEMBERS
    short_rounds: ClassVar[tuple[int, int] | None] = 100, 1
    needs_encoder: ClassVar[bool] = False
    trains_encoder: ClassVar[bool] = True
    takes_parts: ClassVar[bool] = False
    solver: ClassVar[Solver] = LandmarkSolver()

    def representation(self, context: Context, seed: Seed) -> Representation:
        return landmarks_of(context, seed)

    def planner(self, problem: Problem, context: Context) -> Planner:
        return OnLandmarks(problem.planner, context.experience, self.randomness)

    def final_cover(
        self, so_far: Progress, problem: Problem, context: Context
    ) -> tuple[Cover, dict[str, Any]]:
        refine = self.cover == "refined" if self.cover else not problem.plays_episodes
        assert isinstance(so_far.visits, LandmarkCounts)
        return final_cover(so_far.cover, so_far.visits, context, refine)

    def plan_steps(self, planner: PlannerSettings | None, horizon: int) -> int:
        return 0  # every planner plans in the table

    def memory_bytes(self, spaces: Spaces, steps: int) -> float:
        return EMBEDDED_BYTES * steps if spaces.observations.images else 0

    def learning_seconds(self, problem: Problem, steps: int) -> float:
        seconds, observations = (
            super().learning_seconds(problem, steps),
            problem.spaces.observations,
        )
        if observations.images:
            training, step, byte = ENCODER_SECONDS
            seconds += training + steps * (step + byte * observations.row_bytes)
        return seconds

    def honours_masks_with(self, planner: type[PlannerSettings]) -> bool:
        """Its table records which actions were legal, so value iteration can."""
        return planner.takes_masks or planner is ExactSettings
