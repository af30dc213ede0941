"""Small random MDPs, and answers about them by brute force that share no code with the package."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from distcov.exact import FiniteMDP


@dataclass
class Small:
    start: np.ndarray
    transitions: np.ndarray  # (steps, states, actions, states)
    terminal: np.ndarray
    step: int
    epsilon: float
    rng: np.random.Generator

    @classmethod
    def random(cls, seed, *, deterministic=False):
        """Odd seeds have a table for each step, and every third has a terminal state."""
        rng = np.random.default_rng(seed)
        states, actions, step = [(3, 2, 2), (4, 2, 2), (3, 3, 1), (2, 2, 4), (3, 2, 0)][seed % 5]

        def rows(*shape):
            weights = rng.random((*shape, states)) ** 3
            weights *= weights >= (1 if deterministic else 0.1) * weights.max(-1, keepdims=True)
            return weights / weights.sum(-1, keepdims=True)

        transitions = rows(step + 1 if seed % 2 else 1, states, actions)
        terminal = (np.arange(states) == states - 1) & (seed % 3 == 0)
        return cls(rows(), transitions, terminal, step, rng.choice([0.002, 0.02, 0.2]), rng)

    @cached_property
    def mdp(self):
        return FiniteMDP.from_arrays(self.start, self.transitions, terminal=self.terminal)

    @property
    def shape(self):
        return self.transitions.shape[1:3]

    def onward(self, step):
        return self.transitions[min(step, len(self.transitions) - 1)] * ~self.terminal

    def occupancies(self, policies, step):
        """(policies, states, actions), for policies (policies, steps, states) of actions."""
        choices = np.eye(self.shape[1])[np.asarray(policies)]
        mass = np.tile(self.start, (len(choices), 1))
        for now in range(step):
            mass = np.einsum("px,pxa,xay->py", mass, choices[:, now], self.onward(now))
        return mass[:, :, None] * choices[:, step]

    @cached_property
    def every_policy(self):
        states, actions = self.shape
        tables = product(range(actions), repeat=states * (self.step + 1))
        return np.array(list(tables)).reshape(-1, self.step + 1, states)

    @cached_property
    def rivals(self):
        return self.occupancies(self.every_policy, self.step)

    def random_cover(self, members=5):
        policies = list(self.rng.choice(self.every_policy, members))
        weights = self.rng.dirichlet(np.ones(members))
        return weights, policies, np.tensordot(weights, self.occupancies(policies, self.step), 1)

    def l1_coverage(self, occupancy, rivals=None):
        rivals = self.rivals if rivals is None else rivals
        return (rivals**2 / (occupancy + self.epsilon * rivals + 1e-300)).sum(axis=(1, 2)).max()


def occupancy_of(mdp, cover, step):
    return mdp.mixture_occupancy(cover.weights, [p.actions for p in cover.policies], step)
