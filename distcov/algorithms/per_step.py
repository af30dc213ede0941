"""The paper's own form of Algorithms 1 and 2: one run of the cover loop for each step."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from distcov.algorithms.algorithm import Problem, Round, Task
from distcov.algorithms.counting import CountingAlgorithm, cell_occupancy
from distcov.algorithms.loop import Progress, RewardRule, cover_loop
from distcov.arrays import Array
from distcov.envs import KnownMDP
from distcov.errors import InputError, checked_step
from distcov.exact import FiniteMDP, refine
from distcov.exact.certificate import work_at
from distcov.exact.reachability import reach_of_all_steps
from distcov.exact.rivals import check_positive_epsilon
from distcov.planners.exact import ExactPlanner, PairReward, as_array
from distcov.planners.planner import PlannerSettings
from distcov.policies import Cover, Policy, StepCovers, TablePolicy
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.pace import Pace
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.spaces import ExactCells, Spaces

DEFAULT_ROUNDS = 20
MAX_ROUNDS = 10**5
MAX_COVER_BYTES = 4 * 2**30
"""Memory limit for the action tables of an exact cover, assuming that no two are equal."""


@dataclass(frozen=True)
class Stage:
    """The subproblem of covering one step."""

    problem: Problem
    sampler: Sampler
    step: int
    known: KnownMDP | None

    @classmethod
    def inside(
        cls, mdp: FiniteMDP, spaces: Spaces | None, step: int, epsilon: float, rounds: int | None
    ) -> "Stage":
        """For exact planning in `mdp`, with no environment."""
        known, horizon = KnownMDP.of(mdp, spaces), checked_step(step) + 1
        cells = ExactCells(known.spaces.observations, "the states")
        rounds, epsilon = step_schedule(rounds, epsilon)
        planner = ExactPlanner(known)
        problem = Problem(known.spaces, cells, horizon, rounds, epsilon, planner, Seed(0))
        return cls(problem, Sampler(known, horizon), step, known)

    def loop(
        self,
        rule: RewardRule,
        occupancy: Callable[[Policy, Seed], Occupancy],
        paid_step: int,
        so_far: Progress | None = None,
    ) -> Cover:
        """The uniform mixture of T policies, each planned for `rule`'s reward at `paid_step`."""
        rounds = cover_loop(
            rule,
            self.problem.planner,
            self.sampler,
            rounds=self.problem.rounds,
            seed=self.problem.seed.child(self.step),
            occupancy=occupancy,
            step=paid_step,
            so_far=so_far,
        )
        return _deduplicated(deque(rounds, maxlen=1)[0].cover)

    def loop_in_table(self, reward: Callable[[Array], Array], paid_step: int) -> Cover:
        """`loop` with exact occupancies. `reward` maps Σᵢ dⁱ to rewards, both (states, actions)."""
        known, step = self.known, self.step
        assert known
        states = np.arange(known.mdp.states)

        def occupancy(policy: Policy, seed: Seed) -> Occupancy:
            return Occupancy(states, known.mdp.occupancy(as_array(policy, known, step + 1), step))

        def rule(so_far: Progress, seed: Seed) -> PairReward:
            return PairReward(known, reward(so_far.occupancy.mass))

        nothing = Occupancy(states, np.zeros((known.mdp.states, known.mdp.actions)))
        return self.loop(rule, occupancy, paid_step, Progress(nothing))

    def refined(self, cover: Cover) -> Cover:
        """See `distcov.exact.refine`. Only the exact planner may add members of its own."""
        known, step, problem = self.known, self.step, self.problem
        assert known
        arrays = [as_array(policy, known, step + 1) for policy in cover.policies]
        members = dict(zip(map(id, arrays), cover.policies, strict=True))
        weights, kept = refine(
            known.mdp,
            step,
            problem.epsilon,
            cover.weights,
            arrays,
            best_responses=not problem.plays_episodes,
            work=work_at(step, problem.horizon),
        )
        policies = (members.get(id(array)) or TablePolicy(known.spaces, array) for array in kept)
        return Cover(weights, tuple(policies))


class PerStepAlgorithm(CountingAlgorithm):
    """A counting algorithm that can also build one mixture for each step."""

    per_step: bool | None = None
    """Build a mixture of `rounds` policies for each step. Default: with the `exact` planner."""
    refine: bool = False
    """Make each step's mixture smaller and better by convex optimisation. Needs a known table."""

    planners: ClassVar[tuple[str, ...]] = (*CountingAlgorithm.planners, "exact")

    def step_cover(self, stage: Stage) -> Cover:
        """The mixture for one step. By default, the loop with `reward` on that step's visits."""
        problem, step = stage.problem, stage.step
        occupancy = cell_occupancy(problem, stage.sampler, self.episodes, step=step)
        return stage.loop(lambda so_far, seed: self.reward(so_far, problem), occupancy, step)

    def with_planner(self, name: str | None) -> Self:
        if self.per_step is not None:
            return self
        return self.model_copy(update={"per_step": name == "exact" or self.refine})

    def schedule(self, rounds: int | None, epsilon: float | None) -> tuple[int, float]:
        return (step_schedule if self.per_step else super().schedule)(rounds, epsilon)

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        if not (self.per_step and planner):
            return super().most_steps(task, planner)
        plans = {
            steps: planner.most_steps(task.horizon, steps) for steps in range(1, task.horizon + 1)
        }
        return task.rounds * sum(
            plan + self.episodes * steps for steps, plan in plans.items() if plan
        )

    def seconds(
        self, problem: Problem, planner: PlannerSettings | None, steps: int | None, pace: Pace
    ) -> float | None:
        loop = super().seconds(problem, planner, steps, pace)
        return loop * problem.horizon if loop and self.per_step else loop

    def check(self, problem: Problem) -> None:
        if self.refine and not self.per_step:
            raise InputError("algorithm.refine works on the mixture of a step: it needs per_step")
        if not (known := problem.known):
            return
        mdp, horizon = known.mdp, problem.horizon
        size = problem.rounds * horizon * mdp.states * ((horizon + 1) / 2 if self.per_step else 1)
        if size > MAX_COVER_BYTES:
            raise InputError(
                f"the policies of {problem.rounds:,} rounds, over {horizon:,} steps and "
                f"{mdp.states:,} states, could take {size / 2**30:,.0f} GiB, and the limit is "
                f"{MAX_COVER_BYTES // 2**30} GiB. Lower the horizon, or raise epsilon."
            )
        if self.refine:
            reach_of_all_steps(mdp, horizon)

    def records(self, problem: Problem) -> int:
        return problem.horizon if self.per_step else problem.rounds

    def check_extension(self) -> None:
        if self.per_step:
            raise InputError("a per-step run cannot be extended: its finished steps are final")

    def run(self, problem: Problem, sampler: Sampler, state: Any = None) -> Iterator[Round]:
        """In a per-step run a record is one finished step, and the state is their covers."""
        if not self.per_step:
            yield from super().run(problem, sampler, state)
            return
        covers = state.steps if state else ()
        steps = range(len(covers), problem.horizon)
        if known := problem.known:  # the steps are independent, and take no episode
            stage = Stage(problem, Sampler(known, problem.horizon), 0, known)
            built = sampler.map(self._finished, stage, steps)
        else:  # the actors are needed for its episodes
            stage = Stage(problem, sampler, 0, self._table(sampler))
            built = (self._finished(stage, step) for step in steps)
        for step, cover in zip(steps, built, strict=True):
            covers = (*covers, cover)
            so_far = StepCovers(covers)
            yield Round(so_far, so_far, {"step": step, "step_members": cover.members})

    def needs_table(self) -> str | None:
        """The setting, if any, that requires known dynamics."""
        return "algorithm.refine" if self.refine else None

    def _finished(self, stage: Stage, step: int) -> Cover:
        cover = self.step_cover(stage := replace(stage, step=step))
        return stage.refined(cover) if self.refine else cover

    def _table(self, sampler: Sampler) -> KnownMDP | None:
        try:
            known = sampler.published_mdp()
            reach_of_all_steps(known.mdp, sampler.horizon)
        except InputError as error:
            if setting := self.needs_table():
                raise InputError(f"{setting} needs known dynamics, but {error}") from None
            return None
        return known


def step_schedule(
    rounds: int | None, epsilon: float | None, default_rounds: int = DEFAULT_ROUNDS
) -> tuple[int, float]:
    """T = 1/ε, where only one of them is given."""
    if epsilon is not None:
        check_positive_epsilon(epsilon)
    wanted = rounds if rounds is not None else 1 / epsilon if epsilon else default_rounds
    if not 1 <= round(wanted, 6) <= MAX_ROUNDS:
        raise InputError(
            f"each step would take {wanted:,.6g} rounds (by default 1/epsilon), and the limit is "
            f"1 to {MAX_ROUNDS:,}"
        )
    rounds = math.ceil(round(wanted, 6))
    return rounds, epsilon or 1 / rounds


def _deduplicated(cover: Cover) -> Cover:
    """The cover with equal tables deduplicated, so that each is held, sent and saved once."""
    firsts: dict[bytes, Policy] = {}
    policies = (
        firsts.setdefault(p.actions.tobytes(), p) if isinstance(p, TablePolicy) else p
        for p in cover.policies
    )
    return Cover(cover.weights, tuple(policies))
