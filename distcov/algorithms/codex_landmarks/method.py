"""CODEX for any observation space: keep every step, and plan each member in a table of them all.

The experience is a sample of Σᵢ dⁱ, so the table's counts give Algorithm 1's reward too.
"""

from typing import Any, ClassVar, Literal

from pydantic import Field

from distcov.algorithms.algorithm import Problem
from distcov.algorithms.codex_landmarks.frames import landmarks_of
from distcov.algorithms.codex_landmarks.planner import OnLandmarks
from distcov.algorithms.codex_landmarks.refining import final_cover
from distcov.algorithms.method import Method
from distcov.algorithms.progress import Progress
from distcov.models.representation import Context, Representation
from distcov.planners.planner import Planner, PlannerSettings
from distcov.policies import Cover
from distcov.seeds import Seed
from distcov.spaces import Spaces

MEMBERS = 5
EMBEDDED_BYTES = 160
"""Of a transition in an embedding. All are in memory while landmarks are placed."""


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

    def representation(self, context: Context, seed: Seed) -> Representation:
        return landmarks_of(context, seed)

    def planner(self, problem: Problem, context: Context) -> Planner:
        return OnLandmarks(problem.planner, context.experience, self.randomness)

    def final_cover(
        self, so_far: Progress, problem: Problem, context: Context
    ) -> tuple[Cover, dict[str, Any]]:
        refine = self.cover == "refined" if self.cover else not problem.plays_episodes
        return final_cover(so_far.cover, so_far.visits, context, refine)

    def plan_steps(self, planner: PlannerSettings | None, horizon: int) -> int:
        return 0  # every planner plans in the table

    def memory_bytes(self, spaces: Spaces, steps: int) -> float:
        return EMBEDDED_BYTES * steps if spaces.observations.images else 0
