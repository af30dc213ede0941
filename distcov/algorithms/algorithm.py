"""The interface of algorithms: a `Problem` goes in, and `Round`s come out."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Self

from distcov.algorithms.assessment import Evaluator, Findings
from distcov.algorithms.solver import Solver
from distcov.data import Experience, Ledger
from distcov.envs import KnownMDP
from distcov.errors import InputError
from distcov.planners.planner import Planner, PlannerSettings
from distcov.policies import Cover, Policy, StepCovers, UniformPolicy
from distcov.sampling.pace import Pace
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.settings import Settings, Size
from distcov.spaces import Cells, Spaces
from distcov.spaces.goals import GoalColumns
from distcov.storable import storable


@dataclass(frozen=True)
class Problem:
    """An algorithm's inputs. It reaches the environment only through the sampler."""

    spaces: Spaces
    cells: Cells
    horizon: int
    rounds: int
    epsilon: float
    planner: Planner
    seed: Seed
    device: str = "cpu"
    """Where an encoder of images is trained."""
    goals: GoalColumns | None = None

    @property
    def known(self) -> KnownMDP | None:
        return self.planner.known

    @property
    def plays_episodes(self) -> bool:
        return self.planner.plays_episodes


def kept_experience(problem: Problem, sampler: Sampler) -> Experience:
    """The sampler's experience. It has the pilot run, or else an episode of uniform play."""
    experience = sampler.experience = sampler.experience or Experience(
        Ledger(problem.spaces, problem.horizon)
    )
    if not experience.ledger.offered:
        sampler.collect(UniformPolicy(problem.spaces), 1, problem.seed.child("first"))
    require_steps(experience)
    return experience


def require_steps(experience: Experience) -> None:
    if not experience.steps:
        raise InputError("the experience is too small for one episode. Raise experience.max_gb.")


class Task(NamedTuple):
    """What the cost of a run depends on, beside its settings."""

    spaces: Spaces
    horizon: int
    rounds: int


@storable("round")
@dataclass(frozen=True)
class Round:
    """The record of one finished round, which the runner saves, logs and shows."""

    cover: Cover | StepCovers
    state: Any = None
    """What `Algorithm.run` needs to resume from here: plain values, arrays and `@storable` objects.
    Saving makes the arrays read-only, and writes only those it has not seen."""
    metrics: Mapping[str, float] = field(default_factory=dict)
    policies: Mapping[str, Policy | Cover] = field(default_factory=dict)
    """Results beside the cover, for `load_policy`, which gives the first by default."""
    summary: Mapping[str, Any] = field(default_factory=dict)
    """Entries for the run's summary."""


class Algorithm(Settings):
    """The `algorithm` section of a config, and the algorithm that it describes."""

    name: str

    planners: ClassVar[tuple[str, ...]] = ("ppo", "rllib", "reinforce")
    """The planners it can use, the default first."""
    inherits_planner: ClassVar[bool] = True
    """Whether, on replacing an algorithm, it keeps any planner it can use or only its first."""
    episodic: ClassVar[bool] = True
    """The default of `planner.episodic`."""
    planner_defaults: ClassVar[Mapping[str, Any]] = {}
    """Other defaults for its planner's settings."""
    fills_budget: ClassVar[bool] = False
    """Whether it shares out a budget of steps among its rounds by itself, and spends all of it."""
    reads_experience: ClassVar[bool] = False
    """Whether it plans on `Sampler.experience`. It then gets a pilot run, and continuous actions
    stay continuous unless the config gives levels."""
    needs_encoder: ClassVar[bool] = True
    """Whether the run gives images an encoder, which it learns from the pilot run."""
    trains_encoder: ClassVar[bool] = False
    """Whether it trains an encoder of its own, on all of the experience."""
    learns: ClassVar[bool] = True
    """If not, it is the baseline that other runs are compared with."""
    planner_plays: ClassVar[bool] = False
    """Whether the planner's own batches are all that a round plays."""
    takes_masks: ClassVar[bool] = True
    takes_parts: ClassVar[bool] = True
    """Whether it can take an action in parts, which has too many combinations to list."""
    progress: ClassVar[Literal["cells", "values"]] = "cells"
    """What its progress is shown in: cells, or where every episode is in a new level, the values
    that each coordinate has taken."""
    solver: ClassVar[Solver | None] = None
    """The solver that goes with it. `solve` tries that first on its data."""
    planned_in_format_2: ClassVar[bool] = True
    """If not, a planner in a config of that format served only the evaluation."""

    def default_planner(self, spaces: Spaces) -> str:
        return self.planners[0]

    def honours_masks_with(self, planner: type[PlannerSettings]) -> bool:
        return planner.takes_masks

    def trains_from_wider_start(self, planner: PlannerSettings | None) -> bool:
        """Whether its planner plays episodes that `env.training_reset_options` begins."""
        return planner is not None

    def with_planner(self, name: str | None) -> Self:
        """These settings, with the defaults that depend on the planner filled in."""
        return self

    def with_open_rounds(self) -> tuple[Self, int | None]:
        """For a budget with no rounds given: these settings, and any rounds that they call for."""
        return self, None

    def usual_rounds(self) -> int:
        """The number of rounds among which a run shares its budget, by default."""
        return self.schedule(None, None)[0]

    def schedule(self, rounds: int | None, epsilon: float | None) -> tuple[int, float]:
        """The rounds and ε of a run, with defaults for those that the config leaves open."""
        return rounds or 20, epsilon or 1e-4

    def sizes(self, spaces: Spaces, horizon: int) -> dict[str, Size]:
        """The settings that a budget of steps may scale, beside `rounds`."""
        return {}

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        """A bound on the steps of a run; for one that `fills_budget`, the least that it needs.

        With 0, nothing is sized, and the run ends when the sampler refuses to pass the budget.
        """
        return 0

    def memory_bytes(self, spaces: Spaces, steps: int) -> float:
        """The least memory that it holds for the data of `steps` steps."""
        return 0

    def seconds(
        self, problem: Problem, planner: PlannerSettings | None, steps: int | None, pace: Pace
    ) -> float | None:
        """About how long a run with a budget of `steps` takes, if its settings tell."""
        return None

    def warning(self, spaces: Spaces) -> str:
        """Why it suits these spaces badly, if it does."""
        return ""

    def check(self, problem: Problem) -> None:
        """Raise `InputError` if it cannot solve `problem`. Called before Ray starts."""

    def check_dynamics(self, problem: Problem, sampler: Sampler) -> None:
        """Raise `InputError` if some episodes show that it cannot work. Its `run` calls this."""

    def checkpoints_steps(self) -> bool:
        """Whether its checkpoint holds every step, even if the run keeps no experience."""
        return self.reads_experience

    def records(self, problem: Problem) -> int:
        """How many records a whole run yields."""
        return problem.rounds

    def check_extension(self) -> None:
        """Raise `InputError` if `run` cannot resume from a state after `rounds` was raised."""

    def is_extensible(self) -> bool:
        """Whether more rounds only add members. Those of a per-step cover are for each step."""
        try:
            self.check_extension()
        except InputError:
            return False
        return True

    def assess(self, last: Round, evaluator: Evaluator) -> Findings:
        """What only this algorithm can show of its finished cover."""
        return Findings()

    @abstractmethod
    def run(self, problem: Problem, sampler: Sampler, state: Any = None) -> Iterator[Round]:
        """Yield the rounds after the one that gave `state`, as an uninterrupted run would."""
