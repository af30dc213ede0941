"""CODEX's planning step: covers for a fitted model, and their average over the rounds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distcov.algorithms.algorithm import Problem
from distcov.algorithms.cell_reward import stationary_linf_reward
from distcov.algorithms.loop import Progress, cover_loop
from distcov.algorithms.per_step import Stage
from distcov.algorithms.rewards import linf_reward
from distcov.arrays import Array
from distcov.data import Dataset
from distcov.data.parts import Reward
from distcov.envs import KnownMDP
from distcov.errors import InputError
from distcov.exact import FiniteMDP, compact
from distcov.exact.reachability import MAX_WORK, reach_of_all_steps
from distcov.models.dynamics import Simulator
from distcov.models.dynamics.counts import pair_means, table_shape
from distcov.planners.exact import as_array
from distcov.policies import Cover, Policy, StepCovers, TablePolicy
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.spaces import Spaces
from distcov.storable import digest, storable

SPARE_MEMBERS = 16
"""Extra members for each step of a finite model, to even out stochastic dynamics."""
NEW_MEMBERS = 2
"""Members that each round adds to the cover of a simulator."""
SIMULATED_EPISODES = 100
"""Episodes from which a policy's occupancy in a simulator is estimated."""
MAX_SIMULATED_EPISODES = 1000
"""Cap on those episodes for all the earlier members together."""


def check_size(spaces: Spaces, horizon: int) -> None:
    """Refuse, before any episode, a table in which even the sparsest model is too slow to cover."""
    states, actions = table_shape(spaces)
    if (work := states * (horizon - 1) * 2 * states * actions) > MAX_WORK:
        raise InputError(
            f"planning covers for {states:,} states, {actions:,} actions and {horizon:,} steps "
            f"would take {work:.1e} operations in every round, and the limit is {MAX_WORK:.0e}."
        )


@storable("codex_covers")
@dataclass(frozen=True)
class Covers:
    last: Cover | StepCovers
    """pᵗ, for the latest model."""
    average: Cover | StepCovers
    """unif(p¹, …, pᵗ)"""
    rounds: int
    memory: Progress | str
    """Reused in the next round: a simulator's loop state, or a finite model's fingerprint."""


@dataclass(frozen=True)
class CoverPlanner:
    problem: Problem
    members: int | None
    curiosity: float

    def in_table(self, mdp: FiniteMDP, data: Dataset, before: Covers | None) -> Covers:
        """Algorithm 1 for each step, by dynamic programming."""
        known, untried = KnownMDP(mdp, data.spaces), _untried(mdp, data)
        arrays = [a for t in mdp.tables for a in (t.pairs, t.next_states, t.probabilities, t.ends)]
        fingerprint = digest(b"".join(a.tobytes() for a in (mdp.start, *arrays, *untried)))
        if before and before.memory == fingerprint:  # deterministic dynamics, all of them known
            last = before.last
        else:
            last = self._step_covers(known, untried)

        steps = range(data.horizon)
        average = tuple(_compact(_average(before, last, step), known, step) for step in steps)
        return Covers(last, StepCovers(average), before.rounds + 1 if before else 1, fingerprint)

    def _step_covers(self, known: KnownMDP, untried: list[Array]) -> StepCovers:
        mdp = known.mdp
        covers: list[Cover] = []
        explorers = None  # the members that try a new pair, at the latest step that has any
        for step, reach in enumerate(reach_of_all_steps(mdp, self.problem.horizon)):
            if not reach.any():  # every episode has ended in the model, if not in reality
                covers.append(covers[-1])
                continue
            cover = self._step_cover(known, step, reach)
            new = untried[min(step, len(untried) - 1)]
            if self.curiosity and new[reach > 0].any():
                tables = (as_array(policy, known, step + 1) for policy in cover.policies)
                chances = np.array([mdp.occupancy(table, step)[new].sum() for table in tables])
                if chances.any():
                    weights = cover.weights * chances
                    explorers = Cover(weights / weights.sum(), cover.policies).merged()
            covers.append(self._with_explorers(cover, explorers) if explorers else cover)
        return StepCovers(tuple(covers))

    def _step_cover(self, known: KnownMDP, step: int, reach: Array) -> Cover:
        """`reach` is m(x), the most that any policy puts on each state, so C∞ μ(x, a) = m(x).

        All of a state's actions need the same mass. So the loop covers states, with far fewer
        members, and each member takes a uniform action at `step`.
        """
        epsilon, shape = self.problem.epsilon, (known.mdp.states, known.mdp.actions)
        members = self.members or min(
            np.count_nonzero(reach), math.ceil(reach.sum()) + SPARE_MEMBERS
        )

        def reward(visits: Array) -> Array:
            # With T < 1/ε members, C∞ shrinks by εT, or rarely reached states would get none.
            by_state = linf_reward(visits.sum(axis=1), reach, min(1, epsilon * members))
            return np.broadcast_to(by_state[:, None], shape)

        stage = Stage.inside(known.mdp, known.spaces, step, epsilon, int(members))
        cover = stage.loop_in_table(reward, paid_step=step).merged()
        tables = (as_array(policy, known, step)[:step] for policy in cover.policies)
        return Cover(cover.weights, tuple(TablePolicy(known.spaces, table) for table in tables))

    def in_simulator(self, simulator: Simulator, before: Covers | None, seed: Seed) -> Covers:
        """The stationary form of Algorithm 1, with the run's planner.

        Policies are costly here, so the earlier ones stay. They are measured again in the new
        model, and the loop adds a few for what they miss.
        """
        problem = self.problem
        sampler = Sampler(simulator, problem.horizon)

        def occupancy(player: Policy | Cover, seed: Seed, members: int = 1) -> Occupancy:
            """Σᵢ dⁱ, of a uniform mixture of `members` policies."""
            episodes = min(SIMULATED_EPISODES * members, MAX_SIMULATED_EPISODES)
            mean = sampler.occupancy(player, episodes, seed, problem.cells)
            return replace(mean, mass=members * mean.mass)

        def rule(so_far: Progress, seed: Seed) -> Reward | None:
            return stationary_linf_reward(so_far.occupancy, problem) if so_far.policies else None

        so_far, kept = None, 0
        if before:
            assert isinstance(before.memory, Progress)
            so_far, kept = before.memory, len(before.memory.policies)
            so_far = replace(so_far, visits=occupancy(so_far.cover, seed.child("kept"), kept))
        *_, so_far = cover_loop(
            rule,
            problem.planner,
            sampler,
            rounds=max(2, kept + (self.members or NEW_MEMBERS)),
            seed=seed,
            occupancy=occupancy,
            so_far=so_far,
        )
        last = self._with_explorers(so_far.cover, Cover.uniform(so_far.policies[kept:]))
        average = _average(before, last, None)
        return Covers(last, average, before.rounds + 1 if before else 1, so_far)

    def _with_explorers(self, cover: Cover, explorers: Cover) -> Cover:
        """Shifting a share c of the weight raises L1-Coverage by a factor 1 / (1 − c) at most."""
        return Cover.mix([cover, explorers], [1 - self.curiosity, self.curiosity]).merged()


def _untried(mdp: FiniteMDP, data: Dataset) -> list[Array]:
    """(states, actions) bool: the pairs with no data; for each step, if the steps differ."""
    layers = data.by_step() if len(mdp.tables) > 1 else [data]
    return [np.isnan(pair_means(layer, layer.rewards)) for layer in layers]


def _average(before: Covers | None, last: Cover | StepCovers, step: int | None) -> Cover:
    if before is None:
        return last.at(step)
    return Cover.mix([before.average.at(step), last.at(step)], [before.rounds, 1]).merged()


def _compact(cover: Cover, known: KnownMDP, step: int) -> Cover:
    """As few members as give the same occupancy at `step`, in the latest model."""
    tables = [as_array(policy, known, step + 1) for policy in cover.policies]
    owners = dict(zip(map(id, tables), cover.policies, strict=True))
    weights, kept = compact(known.mdp, step, cover.weights, tables)
    return Cover(weights, tuple(owners[id(table)] for table in kept))
