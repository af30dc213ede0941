"""Fitted Q-iteration: from the last step back, regress on the reward plus the best value after."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.models.dynamics.counts import pair_means, pairs_of, table_shape
from distcov.models.reward_scale import with_standard_rewards
from distcov.models.values import ValueNetwork, fit_value_network, regress
from distcov.networks import Mlp
from distcov.policies import Policy, StepwisePolicy, TablePolicy
from distcov.policies.tables import RankingPolicy
from distcov.progress import tracked
from distcov.seeds import Seed
from distcov.spaces import Scaler
from distcov.spaces.cells import hash_rows

SHARED_ROWS = 8192
"""Rows in each regression, where all steps share the data."""
GAP_GAIN = 0.7
"""α of advantage learning (Bellemare et al., 2016), which widens action gaps by 1 / (1 − α)."""


def tabular_fqi(data: Dataset, *, share_steps: bool, discount: float) -> Policy:
    """The regression is a mean for each pair. A pair with no data is never preferred."""
    spaces, steps, shape = data.spaces, data.planning_steps, table_shape(data.spaces)
    shared = _tabular_backup(data, discount) if share_steps else None
    layers, states = [] if shared else data.by_step(), np.arange(shape[0])
    worst, values, rankings = min(0, data.rewards.min()), np.zeros(shape), []
    chosen = np.empty((steps, len(states)), np.min_scalar_type(shape[1] - 1))
    for step in _backups(steps):
        backup = shared or _tabular_backup(layers[step], discount)
        values = backup(np.maximum(values, worst * (steps - step - 1)))
        chosen[step] = values.argmax(axis=1)
        if spaces.mask:  # it may differ between visits to a state, so one action is not enough
            rankings.append(RankingPolicy.of(spaces, states, values))
    if spaces.mask:
        return StepwisePolicy(spaces, tuple(reversed(rankings)))
    return TablePolicy(spaces, chosen)


def _backups(steps: int) -> Iterator[int]:
    return tracked(range(steps)[::-1], "backup")


def _tabular_backup(data: Dataset, discount: float) -> Callable[[Array], Array]:
    """From the next step's action values to each pair's mean target. Equal rows are merged."""
    spaces, pairs = data.spaces, pairs_of(data)
    rewards = np.nan_to_num(pair_means(data, data.rewards), nan=-np.inf)
    keys = hash_rows(np.column_stack([pairs, hash_rows(data.next_observations), data.terminated]))
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    seen, pair_counts = data[first], np.bincount(pairs)[pairs[first]]
    weights = discount * ~seen.terminated * counts / pair_counts
    next_states = spaces.observations.indices(seen.next_observations)
    legal = spaces.legal(seen.next_observations)

    def means(values: Array) -> Array:
        if spaces.mask:
            best = values[next_states].max(axis=1, where=legal, initial=-np.inf)
        else:
            best = values.max(axis=1)[next_states]
        later = np.bincount(pairs[first], weights * best, rewards.size)
        return rewards + later.reshape(rewards.shape)

    return means


def neural_fqi(
    data: Dataset, hidden: Sequence[int], seed: Seed, *, share_steps: bool, discount: float
) -> StepwisePolicy:
    """One network for each step: fitted to that step's rows, as in the paper, or to all steps'."""
    spaces, actions = data.spaces, data.spaces.actions.require_finite("fitted Q-iteration")
    data = with_standard_rewards(data)
    layers = [] if share_steps else data.by_step()
    sizes = [spaces.observations.feature_size, *hidden, spaces.actions.groups]
    zero = Mlp.random(sizes, seed.child("weights").rng()).rescaled(0.0, 0.0)
    # Bounds may be far wider than a column's values, which would hide a goal from the network.
    seen = data.sample(SHARED_ROWS, seed.child("scale").rng()).observations
    scaler = Scaler.by_column(spaces.observations.features(seen))
    values, fitted = ValueNetwork(spaces, scaler.before(zero)), []
    for step in _backups(data.planning_steps):
        batch = data.sample(SHARED_ROWS, seed.child(step).rng()) if share_steps else layers[step]
        next_rows = batch.next_observations
        next_values = spaces.legal_only(values(next_rows), next_rows).max(axis=1)
        targets = batch.rewards + discount * ~batch.terminated * next_values
        if share_steps:
            values = _fine_tuned(values, batch, targets, scaler, seed.child(step))
        else:
            rows, taken = batch.observations, batch.actions
            values = fit_value_network(
                spaces, rows, taken, targets, actions, hidden, seed.child(step)
            )
        fitted.append(values)
    return StepwisePolicy(spaces, tuple(values.greedy() for values in reversed(fitted)))


def _fine_tuned(
    later: ValueNetwork, batch: Dataset, targets: Array, scaler: Scaler, seed: Seed
) -> ValueNetwork:
    """The next step's network, moved a little toward `targets`, since steps differ little."""
    from distcov.networks.training import Schedule

    spaces, rows = batch.spaces, batch.observations
    # Advantage learning: without it, the action gaps fall below the network's error.
    values = later(rows)
    gaps = spaces.legal_only(values, rows).max(axis=1) - values[np.arange(len(rows)), batch.actions]
    start, inputs = scaler.behind(later.network), scaler(spaces.observations.features(rows))
    schedule = Schedule(3e-3, batch=256, steps=50, check_every=50, held_out=0.1)
    network, _ = regress(start, inputs, batch.actions, targets - GAP_GAIN * gaps, schedule, seed)
    return ValueNetwork(spaces, scaler.before(network))
