"""CODEX, the paper's Algorithm 3: collect, fit a model, plan covers in it, and repeat."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from distcov.algorithms.algorithm import Algorithm, Problem, Round, Task
from distcov.algorithms.codex.covers import CoverPlanner, Covers, check_size
from distcov.data import Dataset
from distcov.errors import InputError
from distcov.exact import FiniteMDP
from distcov.models.dynamics import Dynamics, ModelSettings, Simulator
from distcov.planners.planner import PlannerSettings
from distcov.policies import Cover, UniformPolicy
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.sampler import Sampler, check_batch
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import Spaces
from distcov.storable import storable

TABLE_EPISODES, SIMULATOR_EPISODES = 400, 25


@storable("codex_state")
@dataclass(frozen=True)
class Explored:
    """CODEX's state between rounds. The model is refitted in each round."""

    batches: tuple[Dataset, ...]
    covers: Covers
    greedy: Any = None
    """CODEX.R's greedy policies."""


class Codex(Algorithm):
    """Model-based exploration. It sees neither the environment's table nor its reward."""

    name: Literal["codex"] = "codex"
    model: ModelSettings = Field(default_factory=ModelSettings)
    episodes: int | None = Field(None, ge=1, le=10**7)
    """Episodes in each round; 1 is the paper's. Default: 400, or 25 with a neural model."""
    cover: Literal["average", "last"] = "average"
    """Which cover is saved: the paper's average over the rounds, or the last model's."""
    members: int | None = Field(None, ge=1, le=10**5)
    """Policies planned in each round. Default: for each step of a finite model, C∞ / actions + 16,
    and for a neural model 2."""
    curiosity: float = Field(0.5, ge=0, lt=1)
    """Share of each cover's weight for members that explore something new. The paper's is 0."""

    planners: ClassVar[tuple[str, ...]] = ("ppo", "exact")
    takes_masks: ClassVar[bool] = False  # a fitted model does not say which actions are legal
    sees_rewards: ClassVar[bool] = False

    def default_planner(self, spaces: Spaces) -> str:
        return "exact" if self.model.unchecked(spaces).finite else "ppo"

    def sizes(self, spaces: Spaces, horizon: int) -> dict[str, Size]:
        return {"episodes": Size(1, self._episodes(self.model.unchecked(spaces).finite), 10**4)}

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        finite = self.model.unchecked(task.spaces).finite
        return task.rounds * self._episodes(finite) * task.horizon

    def warning(self, spaces: Spaces) -> str:
        if not spaces.observations.images:
            return ""
        return (
            f"{self.name} is far too slow on images, since its model predicts every pixel. Leave "
            "the algorithm out: the default plans in a learned embedding."
        )

    def check(self, problem: Problem) -> None:
        finite = self.model.build(problem.spaces, problem.horizon).finite
        if finite == problem.plays_episodes:
            raise InputError(
                f"the model class {self.model.chosen(problem.spaces)} needs "
                f"--planner={self.default_planner(problem.spaces)}."
            )
        if finite:
            check_size(problem.spaces, problem.horizon)
        check_batch(problem.spaces, problem.rounds * self._episodes(finite), problem.horizon)

    def checkpoints_steps(self) -> bool:
        return True

    def run(
        self, problem: Problem, sampler: Sampler, state: Explored | None = None
    ) -> Iterator[Round]:
        model_class = self.model.build(problem.spaces, problem.horizon)
        planner = CoverPlanner(problem, self.members, self.curiosity)
        episodes = self._episodes(model_class.finite)
        batches, covers = (state.batches, state.covers) if state else ((), None)

        for index in range(len(batches), problem.rounds):
            seed = problem.seed.child(index)
            player = self.player(state) if state else UniformPolicy(problem.spaces)
            played = sampler.collect(
                player, episodes, seed.child("play"), rewards=self.sees_rewards
            )
            batches = (*batches, Dataset.of(played, problem.spaces))
            data = Dataset.join(batches)

            model = model_class.fit(data, seed.child("model"))
            if isinstance(model, FiniteMDP):
                covers = planner.in_table(model, data, covers)
            else:
                covers = planner.in_simulator(Simulator(model, data), covers, seed.child("covers"))

            state = Explored(batches, covers, self.exploit(model, data, problem, state, seed))
            yield self.record(state, _reached(data, problem), problem)

    def player(self, state: Explored) -> Cover:
        """qᵗ = unif(p₁ᵗ, …, p_Hᵗ)"""
        return state.covers.last.at(None)

    def exploit(
        self,
        model: FiniteMDP | Dynamics,
        data: Dataset,
        problem: Problem,
        before: Explored | None,
        seed: Seed,
    ) -> Any:
        """`Explored.greedy` for the new model."""

    def record(self, state: Explored, reached: dict[str, int], problem: Problem) -> Round:
        summary = {"model": self.model.chosen(problem.spaces), "saved_cover": self.cover}
        cover = state.covers.average if self.cover == "average" else state.covers.last
        return Round(cover, state, reached, summary=summary | reached)

    def _episodes(self, finite: bool) -> int:
        return self.episodes or (TABLE_EPISODES if finite else SIMULATOR_EPISODES)


def _reached(data: Dataset, problem: Problem) -> dict[str, int]:
    """Counts of the cells and pairs that the real episodes so far have visited."""
    actions = problem.spaces.actions
    keys, columns = problem.cells.keys(data.observations), actions.group(data.actions)
    visits = Occupancy.of_visits(keys, columns, np.ones(len(data)), actions.groups)
    return {"cells_in_data": visits.states_visited, "pairs_in_data": int((visits.mass > 0).sum())}
