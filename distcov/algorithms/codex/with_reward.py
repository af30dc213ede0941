"""CODEX.R: CODEX with a learned reward, and half of its episodes from the greedy policy."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

from distcov.algorithms.algorithm import Problem, Round
from distcov.algorithms.assessment import Evaluator, Findings
from distcov.algorithms.codex.method import Codex, Explored
from distcov.data import Dataset
from distcov.exact import FiniteMDP
from distcov.models.dynamics import Dynamics
from distcov.planners.greedy import greedy_plan
from distcov.policies import Cover, Policy
from distcov.sampling.datasets import evaluate
from distcov.seeds import Seed
from distcov.storable import storable


@storable("codex_greedy")
@dataclass(frozen=True)
class Greedy:
    policies: tuple[Policy, ...]
    """The best policy of each round's model."""
    model_return: float
    """The last policy's expected return in the latest model."""
    planner_memory: Any


class CodexR(Codex):
    """Reward-driven CODEX. It saves the policies `greedy` and `average` beside its cover."""

    name: Literal["codex_r"] = "codex_r"  # type: ignore[assignment]

    sees_rewards: ClassVar[bool] = True

    def player(self, state: Explored) -> Cover:
        """qᵗ = ½ π_M̂ᵗ + ½ unif(p₁ᵗ, …, p_Hᵗ)"""
        return Cover.mix([Cover.uniform(state.greedy.policies[-1:]), super().player(state)])

    def exploit(
        self,
        model: FiniteMDP | Dynamics,
        data: Dataset,
        problem: Problem,
        before: Explored | None,
        seed: Seed,
    ) -> Greedy:
        so_far = before.greedy if before else Greedy((), 0.0, None)
        plan = greedy_plan(
            model, data, problem.planner, seed.child("greedy"), memory=so_far.planner_memory
        )
        return Greedy((*so_far.policies, plan.policy), plan.metrics["return"], plan.memory)

    def record(self, state: Explored, reached: dict[str, int], problem: Problem) -> Round:
        greedy = state.greedy
        return replace(
            super().record(state, reached, problem),
            metrics={**reached, "model_return": greedy.model_return},
            policies={"greedy": greedy.policies[-1], "average": Cover.uniform(greedy.policies)},
        )

    def assess(self, last: Round, evaluator: Evaluator) -> Findings:
        """What its policies earn in fresh episodes."""
        sampler, seed = evaluator.sampler, evaluator.seed
        if not (episodes := evaluator.affordable(evaluator.episodes, 2 * sampler.horizon)):
            return Findings()
        greedy, average = (
            evaluate(sampler, last.policies[name], episodes, seed.child(name)).figures
            for name in ("greedy", "average")
        )
        return Findings(greedy | {"average_policy": average})
