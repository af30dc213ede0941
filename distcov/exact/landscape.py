"""A cover's L1-Coverage at one step, as a convex function of the rival's mass on each state.

In each state a rival does best to take the action that the cover takes least. With c(x) the
cover's occupancy of that pair, Ψ is the maximum of Σₓ s(x)² / (c(x) + ε s(x)) over the state
distributions s that policies can bring about.
"""

from dataclasses import dataclass, field

import numpy as np

from distcov.arrays import Array
from distcov.exact.mdp import FiniteMDP
from distcov.exact.reachability import reach

BATCH = 256
"""Reward functions solved in one batch."""
KICK = 10.0
"""The bonus on a trial state, as a multiple of the largest reward."""


@dataclass
class Landscape:
    """Keeps the best rival found so far. Each array's last axis is over the reachable states."""

    mdp: FiniteMDP
    step: int
    epsilon: float
    least: Array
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
        """s / (c + ε s), which is 1 / ε throughout where the cover never goes."""
        mass = np.where(self.least > 0, mass, 1)
        return mass / (self.least + self.epsilon * mass)

    def chord(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The slopes and the intercept of the plane that lies above the function on a box."""
        at_low, at_high = self.weights(low), self.weights(high)
        slopes = at_low + at_high - self.epsilon * at_low * at_high
        return slopes, (low * (at_low - slopes)).sum(axis=-1)

    def respond(self, rewards: Array) -> tuple[Array, Array]:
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
        return self.chord(mass, mass)[0]

    def climb(self, rewards: Array, floor: float) -> tuple[Array, Array]:
        """Local search from each row: plan for the gradient, repeatedly. Monotone by convexity.

        Returns each row's last result of `respond`. It stops once the work is down to `floor`.
        """
        masses, values = self.respond(rewards)
        rising = np.arange(len(rewards))
        while len(rising) and self.work > floor:
            before = values[rising]
            masses[rising], values[rising] = self.respond(self.tangent(masses[rising]))
            rising = rising[values[rising] > before * (1 + 1e-6)]
        return masses, values

    def search(self, share: float) -> None:
        """Look for a strong rival, with a `share` of the work that is left.

        Each trial perturbs the best rival so far toward another state, and climbs from there.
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
                rewards[np.arange(len(trials)), trials] += KICK * tangent.max()
                rival, lower = self.rival, self.lower
                masses, values = self.climb(rewards, floor)
                # Gains in separate parts of the MDP add up, so try them all at once too.
                together = rival + (masses[values > lower] - rival).sum(axis=0)
                self.climb(self.tangent(together.clip(0, self.reach))[None], floor)
