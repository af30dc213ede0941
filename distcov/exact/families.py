"""Block and low-rank MDPs, each with the paper's reference distribution μ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError
from distcov.exact.mdp import FiniteMDP
from distcov.exact.table import TransitionTable, check_size, distribution, numbers

CONCENTRATION = 0.1
"""The Dirichlet parameter of random MDPs. Below 1 transitions are peaked, so actions matter."""


@dataclass(frozen=True, eq=False)
class BlockMDP:
    """A small `latent` MDP, each of whose states emits observed states from its own block."""

    latent: FiniteMDP
    emissions: Array
    """q(x | s): (latent states, states). No two rows may share a state."""

    def __post_init__(self) -> None:
        emissions = np.atleast_1d(numbers(self.emissions, "the emissions"))
        shape = self.latent.states, emissions.shape[-1]
        emissions = distribution(emissions, "the emissions", shape, rows=True)
        if (shared := np.flatnonzero(np.count_nonzero(emissions, axis=0) > 1)).size:
            raise InputError(f"several latent states emit state {shared[0]}, so it has no decoder")
        object.__setattr__(self, "emissions", emissions)

    @classmethod
    def random(cls, latent_states: int, block: int, actions: int, seed: int) -> "BlockMDP":
        """With `block` states for each latent state. Episodes start in the first block."""
        _check_counts(latent_states=latent_states, block=block, actions=actions)
        check_size(0, (latent_states * block) ** 2 * actions)
        rng = np.random.default_rng(seed)
        transitions = _random_distributions(rng, latent_states, actions, latent_states)
        latent = FiniteMDP.from_arrays(np.eye(latent_states)[0], transitions)
        emissions = np.eye(latent_states)[:, :, None] * rng.dirichlet([4] * block, latent_states)
        return cls(latent, emissions.reshape(latent_states, -1))

    @cached_property
    def decoder(self) -> Array:
        """(states,): the latent state that emits each state."""
        return self.emissions.argmax(axis=0)

    @cached_property
    def mdp(self) -> FiniteMDP:
        tables = {table: self._observed(table) for table in dict.fromkeys(self.latent.tables)}
        start = self.latent.start @ self.emissions
        return FiniteMDP(start, tuple(tables[table] for table in self.latent.tables))

    @property
    def reference(self) -> Array:
        """μ(x, a) = q(x | decoder(x)) / (S A). With S latent states and A actions, C∞(μ) ≤ S A."""
        return _with_uniform_actions(self.emissions.sum(axis=0), self.latent.actions)

    def _observed(self, latent: TransitionTable) -> TransitionTable:
        from scipy.sparse import csr_array

        # Each latent outcome happens from every state of one block, to every state of another.
        sources, actions = np.divmod(latent.pairs, latent.actions)
        sizes = np.bincount(self.decoder, minlength=latent.states)
        check_size(0, int(sizes[sources] @ sizes[latent.next_states]))
        blocks = csr_array(self.decoder == np.arange(latent.states)[:, None])
        outcomes, states = blocks[sources].nonzero()
        emitted = csr_array(self.emissions)[latent.next_states[outcomes]].tocoo()
        outcomes, states = outcomes[emitted.row], states[emitted.row]
        return TransitionTable.of(
            (len(self.decoder), latent.actions),
            states * latent.actions + actions[outcomes],
            emitted.col,
            latent.probabilities[outcomes] * emitted.data,
            latent.ends[outcomes],
            latent.rewards[outcomes],
        )


@dataclass(frozen=True, eq=False)
class LowRankMDP:
    """P(x′ | x, a) = ⟨φ(x, a), ψ(x′)⟩."""

    start: Array
    features: Array
    """φ: (states, actions, rank)"""
    embeddings: Array
    """ψ: (states, rank)"""

    def __post_init__(self) -> None:
        phi, psi = numbers(self.features, "φ"), numbers(self.embeddings, "ψ")
        if phi.ndim != 3 or psi.shape != phi.shape[::2]:
            raise InputError(
                "φ must have the shape (states, actions, rank) and ψ (states, rank), not "
                f"{phi.shape} and {psi.shape}"
            )
        check_size(0, len(psi) ** 2 * phi.shape[1])
        object.__setattr__(self, "features", phi)
        object.__setattr__(self, "embeddings", psi)

    @classmethod
    def random(cls, states: int, actions: int, rank: int, seed: int) -> "LowRankMDP":
        """Each pair mixes `rank` distributions over states. The first of them is the start."""
        _check_counts(states=states, actions=actions, rank=rank)
        check_size(0, states * actions * max(states, rank))
        rng = np.random.default_rng(seed)
        components = _random_distributions(rng, rank, states)
        return cls(components[0], _random_distributions(rng, states, actions, rank), components.T)

    @cached_property
    def mdp(self) -> FiniteMDP:
        transitions = self.features @ self.embeddings.T
        transitions[(transitions < 0) & (transitions > -1e-12)] = 0  # rounding, with signed φ
        return FiniteMDP.from_arrays(self.start, transitions)

    @property
    def reference(self) -> Array:
        """μ(x, a) ∝ ‖ψ(x)‖. If ‖φ‖ ≤ 1, then C∞(μ) ≤ actions × Σ ‖ψ‖ from step 1 on."""
        lengths = np.linalg.norm(self.embeddings, axis=1)
        return _with_uniform_actions(lengths, self.features.shape[1])


def _with_uniform_actions(states: Array, actions: int) -> Array:
    return np.outer(states / states.sum(), np.full(actions, 1 / actions))


def _random_distributions(rng: np.random.Generator, *shape: int) -> Array:
    return rng.dirichlet([CONCENTRATION] * shape[-1], shape[:-1])


def _check_counts(**counts: int) -> None:
    for name, count in counts.items():
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"{name} is {count!r}, but should be a whole number of 1 or more")
