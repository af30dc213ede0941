"""Finding the agent in a picture: the small thing whose moves follow the action.

This is contingency awareness (Bellemare, Veness and Bowling, 2012). The candidates are patches of
the frames themselves, so there is nothing to train.
"""

import numpy as np

from distcov.arrays import Array
from distcov.estimators.embedding.pairs import Pairs
from distcov.networks.keypoint import Keypoint, patches

MOST_PAIRS, MOST_NUMBERS = 4000, 2**23
CANDIDATES, PATCHES = 48, 2000
VISIBLE = 32
"""In grey levels. More contrast does not make a pixel a likelier candidate."""
RIDGE = 0.1
LEAST_SHARE = 0.03
"""Of its moves along one axis, that a linear function of the action must explain."""
CHANCE = 6
"""Standard deviations of the share that chance alone gives, that it must exceed too."""
FAR_BETTER = 3


def find_agent(pairs: Pairs, known: Keypoint | None, rng: np.random.Generator) -> Keypoint | None:
    """The keypoint that the action moves the most, if observations are one image and it has one.

    The one that is `known` stays unless another is far better. Later data is a poorer test, since
    the members' actions go with their places.
    """
    if len(pairs.before.images) > 1 or pairs.before.others.size:
        return None
    rows = rng.permutation(len(pairs))[:MOST_PAIRS]
    before, after = pairs.before.images[0][rows], pairs.after.images[0][rows]
    actions = pairs.actions[rows]
    if not (candidates := _candidates(before, after, rng)):
        return known
    if known:
        templates = np.concatenate([known.templates, candidates.templates])
        candidates = Keypoint(candidates.background, templates)
    # A keypoint that jumps between bodies must not outweigh one that walks.
    shares = _explained(np.tanh(2 * (candidates(after) - candidates(before))), actions)
    totals, noise = shares.sum(axis=1), (2 * actions.shape[1]) ** 0.5 / len(rows)
    best = totals.argmax()
    is_real = shares[best].max() >= max(LEAST_SHARE, CHANCE * noise)
    if not is_real or (known and totals[best] < FAR_BETTER * totals[0]):
        return known
    return Keypoint(candidates.background, candidates.templates[[best]])


def _candidates(before: Array, after: Array, rng: np.random.Generator) -> Keypoint | None:
    """Templates of what moves and stands out from the median frame.

    Each is whitened against all such patches, so that it ignores other bodies, however bright.
    """
    count = MOST_NUMBERS // patches(after[:1]).size + 1
    background = np.median(after[:500], axis=0).astype(np.float32)
    before, after = before[:count] - background, after[:count] - background
    contrast = np.minimum(np.abs(after - before), np.abs(after)).max(axis=1)
    salience = np.square(np.minimum(contrast, VISIBLE), dtype=float)
    if not salience.any():
        return None
    drawn = rng.choice(salience.size, PATCHES, p=salience.ravel() / salience.sum())
    frames, pixels = np.divmod(drawn, salience[0].size)
    sample = patches(after)[frames, :, pixels]
    moment = sample.T @ sample / PATCHES
    moment += RIDGE * np.trace(moment) / len(moment) * np.eye(len(moment))
    return Keypoint(background, np.linalg.solve(moment, sample[:CANDIDATES].T).T.copy())


def _explained(moves: Array, actions: Array) -> Array:
    """R² of each column of (n, ...) `moves` on the action's features, less that of chance."""
    centred, actions = (each - each.mean(axis=0) for each in (moves, actions))
    centred = centred.reshape(len(moves), -1)
    fitted = actions @ np.linalg.lstsq(actions, centred, rcond=1e-4)[0]
    shares = np.square(fitted).sum(axis=0) / np.maximum(np.square(centred).sum(axis=0), 1e-6)
    return shares.reshape(moves.shape[1:]) - actions.shape[1] / len(moves)
