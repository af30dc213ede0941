"""CODEX.W (Algorithm 4): a cover for each step in turn, from raw observations alone.

It is Algorithm 2 with the reward learned from data (Algorithm 5), and with a planner that needs
no exploration of its own because the earlier steps' covers roll it in.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

from pydantic import Field, PositiveInt

from distcov.algorithms.algorithm import Algorithm, Problem, Round, Task
from distcov.algorithms.assessment import Evaluator, Findings
from distcov.algorithms.codex_w.assessment import assess_weights
from distcov.algorithms.codex_w.data import fresh_datasets, reused_datasets
from distcov.algorithms.codex_w.probe import REFUSAL, looks_deterministic, probe_steps
from distcov.algorithms.codex_w.weights import (
    TabularClass,
    WeightClass,
    WeightEstimate,
    WeightFunction,
)
from distcov.algorithms.loop import Progress, cover_loop
from distcov.algorithms.per_step import step_schedule
from distcov.data import Episodes
from distcov.errors import InputError
from distcov.planners.planner import PlannerSettings
from distcov.planners.psdp import is_tabular
from distcov.planners.replay import MIN_EPISODES, RecordedCovers, default_episodes
from distcov.policies import Cover, StepCovers, UniformPolicy
from distcov.sampling.sampler import Sampler, check_batch
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import Spaces
from distcov.storable import storable

DEFAULT_ROUNDS = 8


@storable("codex_w")
@dataclass(frozen=True)
class CodexWState:
    covers: tuple[Cover, ...]
    """The covers of the finished steps."""
    progress: Progress | None = None
    batches: tuple[Episodes, ...] = ()
    """See `RecordedCovers`."""
    weights: WeightFunction | None = None
    """The reward of the last round, for the report."""


class CodexW(Algorithm):
    """CODEX.W, Algorithm 4 of the paper. `rounds` counts those of each step."""

    name: Literal["codex_w"] = "codex_w"
    mode: Literal["thrifty", "literal"] = "thrifty"
    """`thrifty` reuses episodes and extends the earlier covers' members. `literal` is the
    paper's text, which draws fresh episodes for every earlier step in every round."""
    episodes: int | None = Field(None, ge=1, le=10**7)
    """Episodes for each step; in `literal` mode, Algorithm 5's n. Default: 160 for each action,
    and at least 1,600."""
    weights: Literal["auto", "tabular", "network", "composed"] = "auto"
    """The weight class. `auto` is tabular for up to 4,096 distinct observations, else composed."""
    hidden: tuple[PositiveInt, ...] = Field((32,), min_length=1)
    """Widths of the hidden layers of the weight networks."""
    latents: int = Field(12, ge=1, le=4096)
    """The rank of the composed class: how many kinds of next state it can tell apart."""
    depth: int | None = Field(None, ge=1)
    """The most steps that a thrifty plan may change. 1 only extends. Default: no limit."""
    patience: int = Field(3, ge=1)
    """Backups in a row without a gain, after which a thrifty plan goes no further back."""
    kept_steps: int = Field(8, ge=1)
    """Earlier steps whose episodes stay in memory. Backups beyond them draw new ones."""

    planners: ClassVar[tuple[str, ...]] = ("psdp", "ppo")

    def default_planner(self, spaces: Spaces) -> str:
        return "ppo" if spaces.actions.count is None else "psdp"

    def schedule(self, rounds: int | None, epsilon: float | None) -> tuple[int, float]:
        return step_schedule(rounds, epsilon, DEFAULT_ROUNDS)

    def sizes(self, spaces: Spaces, horizon: int) -> dict[str, Size]:
        kept = self.kept_steps  # deeper backups would draw new episodes, in numbers hard to foresee
        return {
            "episodes": Size(16, default_episodes(spaces), 10**5),
            "depth": Size(kept, kept, kept),
        }

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        assert planner
        (spaces, horizon, rounds), literal = task, self.mode == "literal"
        episodes = self.episodes or default_episodes(spaces)
        backup = (rounds - 1) * planner.backup_episodes(spaces, replays=not literal)
        member = max(math.ceil(2 * episodes / rounds), min(MIN_EPISODES, episodes))
        total = probe_steps(spaces, horizon) + (0 if literal else 2 * episodes)
        for step in range(1, horizon):
            backups = step if literal else min(step, self.depth or step)
            total += backups * backup * step
            if literal:
                total += (rounds**2 - 1) * episodes * step
            else:  # a step's data is played once, and again for each backup beyond the kept steps
                total += (1 + max(0, backups - self.kept_steps)) * rounds * member * (step + 1)
        return total

    def check(self, problem: Problem) -> None:
        spaces = problem.spaces
        if self.weights == "tabular" and None in (spaces.observations.states, spaces.actions.count):
            raise InputError(
                "algorithm.weights is tabular, which needs finitely many observations and "
                "actions. Use --algorithm.weights=composed."
            )
        check_batch(spaces, self.episodes or default_episodes(spaces), 2)

    def check_dynamics(self, problem: Problem, sampler: Sampler) -> None:
        if looks_deterministic(sampler, problem.seed.child("probe")):
            raise InputError(REFUSAL)

    def records(self, problem: Problem) -> int:
        return max(1, (problem.horizon - 1) * problem.rounds)

    def check_extension(self) -> None:
        raise InputError(
            "codex_w builds each step's cover on the earlier ones, so a run cannot take more "
            "rounds afterwards. Start a new run."
        )

    def run(
        self, problem: Problem, sampler: Sampler, state: CodexWState | None = None
    ) -> Iterator[Round]:
        if state is None:
            self.check_dynamics(problem, sampler)
            state = CodexWState((Cover.uniform([UniformPolicy(problem.spaces)]),))
            if problem.horizon == 1:
                yield Round(StepCovers(state.covers), state, {"step": 0})

        while len(state.covers) < problem.horizon:
            for record in self._step(problem, sampler, state):
                yield record
                state = record.state
            assert state.progress
            state = CodexWState((*state.covers, state.progress.cover), batches=state.batches)

    def assess(self, last: Round, evaluator: Evaluator) -> Findings:
        state: CodexWState = last.state
        if not (state.weights and state.progress):
            return Findings()
        return assess_weights(state.weights, state.covers, state.progress.policies[:-1], evaluator)

    def _step(self, problem: Problem, sampler: Sampler, state: CodexWState) -> Iterator[Round]:
        """The rounds of the first step that has no cover yet."""
        covers, step, spaces = state.covers, len(state.covers), problem.spaces
        seed, weight_class = problem.seed.child(step), self._weight_class(spaces)
        episodes = self.episodes or default_episodes(spaces)
        replay = RecordedCovers(
            covers, sampler, seed.child("replay"), episodes, self.depth, self.patience
        )
        replay.batches = state.batches
        estimate: WeightEstimate | None = None

        def learned_weight(so_far: Progress, seed: Seed) -> WeightFunction | None:
            """Algorithm 5. With no policy yet, the weight is 1 everywhere."""
            nonlocal estimate
            if not (policies := so_far.policies):
                return None
            if self.mode == "literal":
                data = fresh_datasets(sampler, covers[-1], policies, step, episodes, seed)
            else:
                replay.require(step - 1)
                replay.play(step, policies, share=1 / problem.rounds)
                data = reused_datasets(replay, len(policies), step, weight_class.pairings, seed)
            # If every episode has ended by now, there is no data to fit.
            estimate = weight_class.fit(spaces, data, seed) if len(data.first) else None
            return estimate.weights if estimate else None

        for so_far in cover_loop(
            learned_weight,
            problem.planner,
            sampler,
            rounds=problem.rounds,
            seed=seed,
            step=step - 1,
            roll_ins=covers if self.mode == "literal" else replay,
            so_far=state.progress,
        ):
            weights, scores = estimate or (None, {})
            if len(so_far.policies) == problem.rounds:
                last = step + 1 == problem.horizon
                replay.batches = () if last else replay.since(step + 1 - self.kept_steps)
            metrics = {f"weights/{name}": value for name, value in scores.items()}
            yield Round(
                StepCovers((*covers, so_far.cover)),
                CodexWState(covers, so_far, replay.batches, weights),
                {"step": step, **metrics, **so_far.metrics},
            )

    def _weight_class(self, spaces: Spaces) -> WeightClass:
        if self.weights == "tabular" or (self.weights == "auto" and is_tabular(spaces)):
            return TabularClass()
        from distcov.algorithms.codex_w.weights_composed import ComposedClass
        from distcov.algorithms.codex_w.weights_network import NetworkClass

        if self.weights == "network":
            return NetworkClass(self.hidden)
        return ComposedClass(self.hidden, self.latents)
