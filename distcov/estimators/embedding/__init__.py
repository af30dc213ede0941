"""Learning an embedding of images, in which distance counts the agent's own steps."""

from dataclasses import replace

import numpy as np

from distcov.estimators.embedding.agent import find_agent
from distcov.estimators.embedding.control import controlled, effects, explained_share, in_steps
from distcov.estimators.embedding.pairs import Pairs
from distcov.estimators.embedding.static import pixel_gains
from distcov.networks import Mlp
from distcov.networks.conv import ConvNet, Embedding
from distcov.seeds import Seed

SIZE, HEAD_WIDTH = 16, 64
MOST_UPDATES, PAIRS_PER_UPDATE = 400, 8
"""A fit takes one gradient step for this many pairs, up to the most."""
HELD_OUT = 8
"""One pair in so many is not trained on, since the networks can learn actions by heart."""
WEAK_CONTROL = 0.3
"""If the action explains less of those pairs' moves, distance mostly measures other things. The
agent's place in the picture is then the better metric."""


def fit_embedding(
    pairs: Pairs,
    before: Embedding | None,
    seed: Seed,
    *,
    device: str = "cpu",
    updates: int | None = None,
) -> Embedding:
    """Train on from `before`, or from new networks, then find what the agent controls."""
    network, heads = (before.network, before.heads) if before else _untrained(pairs, seed)
    if updates is None:
        updates = min(MOST_UPDATES, len(pairs) // PAIRS_PER_UPDATE)
    held_out = np.arange(len(pairs)) % HELD_OUT == HELD_OUT - 1
    if updates:
        from distcov.estimators.embedding.contrast import train  # torch is slow to load

        shown = replace(pairs, weights=pairs.weights * ~held_out / pairs.weights[~held_out].sum())
        network, heads = train(network, heads, shown, updates, seed.child("batches"), device)
    here, there = pairs.embedded(network)
    expected = effects(heads[1], here, pairs.actions)
    embedding = Embedding(network, *controlled(here, there, *expected, pairs.weights), heads)
    metric = embedding.output.weights[0] @ embedding.metric
    share = explained_share(*(each[held_out] @ metric for each in (there - here, *expected)))
    if share >= WEAK_CONTROL:
        return embedding
    agent = find_agent(pairs, before.agent if before else None, seed.child("agent").rng())
    return _by_keypoint(replace(embedding, agent=agent), pairs) if agent else embedding


def _by_keypoint(embedding: Embedding, pairs: Pairs) -> Embedding:
    """With distance measured between the places of its `agent`."""
    here, there = pairs.embedded(embedding)
    metric, moves = np.eye(SIZE)[:, -2:], there - here
    lengths = np.linalg.norm(moves @ metric, axis=1)
    walked = lengths <= np.quantile(lengths, 0.95)  # it jumps when the agent vanishes
    return replace(embedding, metric=in_steps(metric, moves[walked]))


def _untrained(pairs: Pairs, seed: Seed) -> tuple[ConvNet, tuple[Mlp, Mlp]]:
    rng, actions = seed.child("networks").rng(), pairs.actions.shape[1]
    inverse = Mlp.random([2 * SIZE, HEAD_WIDTH, 2 * actions], rng)
    forward = Mlp.random([SIZE, HEAD_WIDTH, (2 + actions) * SIZE], rng)
    gains = list(map(pixel_gains, pairs.before.images, pairs.after.images))
    return ConvNet.random(pairs.before, gains, SIZE, rng), (inverse, forward)
