"""Tightening the bounds on a cover's L1-Coverage Ψ at one step, by local search and branching.

A rival is a policy that the cover is measured against. In each state it does best to take the
action that the cover takes least. With c(x) the cover's occupancy of that pair,

    Ψ = max over π of Σₓ s(x)² / (c(x) + ε s(x)),   s = the state distribution of π,

which is convex in s. Local search over rivals raises the lower bound.

Branch and bound lowers the upper one. On a box low ≤ s ≤ high the objective lies under its chord
⟨g, s⟩ + k. Lagrange multipliers λ on the box turn the chord's maximum into one dynamic programme:

    max over the box ≤ max over π of ⟨g + λ, s^π⟩ + k − Σₓ min(λ low, λ high).

This holds for any λ, optimal or not. Halving a box tightens its chord.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.exact.mdp import FiniteMDP
from distcov.exact.reachability import reach

BATCH = 256
"""Reward functions solved in one batch."""
TRIAL_BONUS = 10.0
"""The bonus on a trial state, as a multiple of the largest reward."""
SUBGRADIENT_STEPS = 3
"""For each box. Few are needed, as each half starts from its parent's multipliers."""


@dataclass
class RivalSearch:
    """The objective, and the best rival so far. Each array's last axis is the reachable states."""

    mdp: FiniteMDP
    step: int
    epsilon: float
    min_occupancy: Array
    """c(x)"""
    work: float
    """The operations left to spend."""
    lower: float = field(default=0.0, init=False)
    """The value of `rival`, and so a lower bound on Ψ."""

    def __post_init__(self) -> None:
        self.states = np.flatnonzero(reach(self.mdp, self.step))
        self.reach = reach(self.mdp, self.step)[self.states]
        self.rival = np.zeros_like(self.reach)

    def weights(self, mass: Array) -> Array:
        """s / (c + ε s), which is 1 / ε for every s in a state where c = 0."""
        mass = np.where(self.min_occupancy > 0, mass, 1)
        return mass / (self.min_occupancy + self.epsilon * mass)

    def chord(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The slopes and the intercept of the plane that lies above the function on a box."""
        at_low, at_high = self.weights(low), self.weights(high)
        slopes = at_low + at_high - self.epsilon * at_low * at_high
        return slopes, (low * (at_low - slopes)).sum(axis=-1)

    def best_responses(self, rewards: Array) -> tuple[Array, Array]:
        """For each row of `rewards`, the optimal policy's state masses and their objective."""
        from distcov.exact.kernels import best_arrivals

        mdp, padded = self.mdp, np.zeros((len(rewards), self.mdp.states))
        padded[:, self.states] = rewards
        masses = best_arrivals(mdp.moves, mdp.start, padded, self.step)[:, self.states]
        # The cost is the induction plus an overhead for each row, with a minimum batch size.
        self.work -= max(len(rewards), 8) * (mdp.work(self.step) + 60 * mdp.states + 2000)
        values = (masses * self.weights(masses)).sum(axis=1)
        if values.max() > self.lower:
            self.lower, self.rival = float(values.max()), masses[values.argmax()]
        return masses, values

    def tangent(self, mass: Array) -> Array:
        """The gradient of the objective at `mass`."""
        return self.chord(mass, mass)[0]

    def climb(self, rewards: Array, floor: float) -> tuple[Array, Array]:
        """Local search from each row: plan for the gradient, repeatedly. Monotone by convexity.

        Returns each row's last masses and objective. It stops once the work is down to `floor`.
        """
        masses, values = self.best_responses(rewards)
        rising = np.arange(len(rewards))
        while len(rising) and self.work > floor:
            before = values[rising]
            masses[rising], values[rising] = self.best_responses(self.tangent(masses[rising]))
            rising = rising[values[rising] > before * (1 + 1e-6)]
        return masses, values

    def explore(self, share: float) -> None:
        """Restart the local search from perturbed rivals, with a `share` of the remaining work.

        Each trial adds a bonus on one state to the gradient at the best rival so far.
        """
        floor, slopes = (1 - share) * self.work, self.weights(self.reach)
        order = np.argsort(-slopes * self.reach, kind="stable")
        size = int(np.clip(share * self.work / (8 * self.mdp.work(self.step + 1)), 1, BATCH))
        before = 0.0
        while self.lower > before * (1 + 1e-6):
            before = self.lower
            for first in range(0, len(order), size):
                if self.work <= floor:
                    return
                trials = order[first : first + size]
                tangent = self.tangent(self.rival) + 1e-3 * slopes
                rewards = np.tile(tangent, (len(trials), 1))
                rewards[np.arange(len(trials)), trials] += TRIAL_BONUS * tangent.max()
                rival, lower = self.rival, self.lower
                masses, values = self.climb(rewards, floor)
                # Gains in separate parts of the MDP add up, so try them all at once too.
                together = rival + (masses[values > lower] - rival).sum(axis=0)
                self.climb(self.tangent(together.clip(0, self.reach))[None], floor)


class Boxes(NamedTuple):
    """Boxes low ≤ s ≤ high, one to a row, with the upper bound proven on each."""

    low: Array
    high: Array
    multipliers: Array
    bounds: Array
    branch_states: Array

    def take(self, rows: Array) -> "Boxes":
        return Boxes(*(column[rows] for column in self))

    def join(self, other: "Boxes") -> "Boxes":
        return Boxes(*map(np.concatenate, zip(self, other, strict=True)))


def upper_bound(search: RivalSearch, tolerance: float) -> float:
    """Halve the boxes of highest bound, until all are within `tolerance` or the work is spent."""
    zeros = np.zeros((1, len(search.reach)))
    whole = Boxes(zeros, search.reach[None], zeros, np.array([np.inf]), np.zeros(1, np.int64))
    boxes, settled = _with_dual_bounds(whole, search, tolerance), 0.0
    while True:
        undecided = boxes.bounds > (1 + tolerance) * search.lower
        if search.work <= 0 or not undecided.any():
            return float(boxes.bounds.max(initial=settled))
        settled = boxes.bounds[~undecided].max(initial=settled)
        order = np.argsort(-boxes.bounds, kind="stable")[: undecided.sum()]
        count = max(BATCH, len(order) // 8)
        halves = _with_dual_bounds(_bisected(boxes.take(order[:count])), search, tolerance)
        boxes = boxes.take(order[count:]).join(halves)


def _bisected(boxes: Boxes) -> Boxes:
    rows, halves = np.arange(len(boxes.branch_states)), boxes.join(boxes)
    middle = (boxes.low[rows, boxes.branch_states] + boxes.high[rows, boxes.branch_states]) / 2
    halves.high[rows, boxes.branch_states] = middle
    halves.low[len(rows) + rows, boxes.branch_states] = middle
    return halves


def _with_dual_bounds(boxes: Boxes, search: RivalSearch, tolerance: float) -> Boxes:
    """Improve each box's multipliers and bound, and branch where its chord is loosest."""
    slopes, intercepts = search.chord(boxes.low, boxes.high)
    trial, best, mean = boxes.multipliers.copy(), boxes.multipliers.copy(), np.zeros_like(slopes)
    bounds, rows = np.full(len(slopes), np.inf), np.arange(len(slopes))
    for count in range(1, SUBGRADIENT_STEPS + 1):
        low, high, multipliers = boxes.low[rows], boxes.high[rows], trial[rows]
        masses, _ = search.best_responses(slopes[rows] + multipliers)
        sides = np.where(
            multipliers > 0, low, np.where(multipliers < 0, high, masses.clip(low, high))
        )
        terms = slopes[rows] * masses + multipliers * (masses - sides)
        proven = terms.sum(axis=1) + intercepts[rows]
        better = proven < bounds[rows]
        bounds[rows[better]], best[rows[better]] = proven[better], multipliers[better]
        mean[rows] += (masses - mean[rows]) / count

        # Polyak's step toward a bound that would settle the box, in units of each state's reach.
        direction = (masses - sides) / search.reach
        length = (proven - search.lower) / ((direction * (masses - sides)).sum(axis=1) + 1e-12)
        longest = slopes[rows].max(axis=1) / (2 * np.abs(direction).max(axis=1) + 1e-12)
        moved = multipliers - length.clip(0, longest)[:, None] * direction
        trial[rows] = np.where(moved * multipliers < 0, 0, moved)  # stop at 0, not beyond

        rows = rows[bounds[rows] > (1 + tolerance) * search.lower]
        if not len(rows) or not (direction.any() and search.work > 0):
            break

    # The chord is exact on the boundary, so move the mean inside to get a useful branch.
    margin = (boxes.high - boxes.low) / 50
    mean = mean.clip(boxes.low + margin, boxes.high - margin)
    excess = (mean - boxes.low) * (slopes - search.chord(boxes.low, mean)[0])
    return Boxes(
        boxes.low, boxes.high, best, np.minimum(bounds, boxes.bounds), excess.argmax(axis=1)
    )
