"""Learning an embedding of images, in which distance counts the agent's own steps."""

from distcov.models.embedding.control import controlled, effects
from distcov.models.embedding.pairs import Pairs, pixel_gains
from distcov.networks import Mlp
from distcov.networks.conv import ConvNet, Embedding
from distcov.seeds import Seed

SIZE, HEAD_WIDTH = 16, 64
MAX_UPDATES, PAIRS_PER_UPDATE = 400, 8
"""A fit takes one gradient step for every `PAIRS_PER_UPDATE` pairs, up to `MAX_UPDATES`."""


def fit_embedding(
    pairs: Pairs,
    before: Embedding | None,
    seed: Seed,
    *,
    device: str = "cpu",
    updates: int | None = None,
) -> Embedding:
    """Train `before` further, or else new networks. Then find the controllable directions."""
    network, heads = (before.network, before.heads) if before else _untrained(pairs, seed)
    if updates is None:
        updates = min(MAX_UPDATES, len(pairs) // PAIRS_PER_UPDATE)
    if updates:
        from distcov.models.embedding.contrast import train  # torch is slow to load

        network, heads = train(network, heads, pairs, updates, seed.child("batches"), device)
    here, there = pairs.embedded(network)
    output, metric = controlled(here, there, *effects(heads[1], here, pairs.actions), pairs.weights)
    return Embedding(network, output, metric, heads)


def _untrained(pairs: Pairs, seed: Seed) -> tuple[ConvNet, tuple[Mlp, Mlp]]:
    rng, actions = seed.child("networks").rng(), pairs.actions.shape[1]
    inverse = Mlp.random([2 * SIZE, HEAD_WIDTH, 2 * actions], rng)
    forward = Mlp.random([SIZE, HEAD_WIDTH, (2 + actions) * SIZE], rng)
    gains = list(map(pixel_gains, pairs.before.images, pairs.after.images))
    return ConvNet.random(pairs.before, gains, SIZE, rng), (inverse, forward)
