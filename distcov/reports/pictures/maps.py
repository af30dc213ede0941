"""The chart that shows where episodes go in an embedding."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from distcov.arrays import Array
from distcov.charts import Cloud, Map
from distcov.models.spread import farthest_points
from distcov.reports.headlines import counted
from distcov.reports.pictures.embedding import Embedder, principal_plane
from distcov.reports.pictures.survey import Survey

RESOLUTION = 150
"""Points are rounded to this many places along each axis, which keeps charts.json small."""
MAX_LANDMARKS, POINTS_PER_LANDMARK = 300, 8
ITERATIONS = 60
CHUNK = 4096


def embedding_map(
    cover: Survey, uniform: Survey, embedding: Embedder, marks: Mapping[str, Array]
) -> Map:
    """`marks` are some of the cover's points, by name."""
    both, own = cover + uniform, cover.points
    if embedding.observations.images:
        plane, labels = unfolded(both.points, both.steps), ["", ""]
        what = f"in {embedding.name}, laid out so that places are near if few steps separate them"
    else:
        plane, shares = principal_plane(both.points)
        labels = [
            f"component {i}, {share:.0%} of the variance" for i, share in enumerate(shares, 1)
        ]
        what = f"on the first two principal components of {embedding.name}"
    spans = np.ptp(plane, axis=0)
    places = np.rint((plane - plane.min(axis=0)) / np.where(spans, spans, 1) * RESOLUTION)
    marked = {name: tuple(places[(own == at).all(axis=1).argmax()]) for name, at in marks.items()}
    caption = (
        f"{counted(cover.size, 'fresh step')} of each, {what}. Grey is where only the other goes."
    )
    return Map(
        title="Map of the embedding",
        caption=caption + (" The numbers are the rarest frames." if marks else ""),
        x_label=labels[0],
        y_label=labels[1],
        clouds=[
            Cloud(label="The cover", points=_earliest(places[: len(own)], cover), marks=marked),
            Cloud(label="Uniform play", points=_earliest(places[len(own) :], uniform)),
        ],
    )


def _earliest(places: Array, survey: Survey) -> list[tuple[float, float, int]]:
    """Each place once, with the first step at which it is visited."""
    visits = np.column_stack([places, survey.steps])[survey.steps.argsort(kind="stable")]
    _, first = np.unique(visits[:, 0] * (RESOLUTION + 1) + visits[:, 1], return_index=True)
    return [(x, y, int(step)) for x, y, step in visits[first].tolist()]


def unfolded(points: Array, steps: Array) -> Array:
    """(n, 2) positions for the `points` of consecutive episodes. `steps` has each point's step."""
    count = min(MAX_LANDMARKS, 1 + len(points) // POINTS_PER_LANDMARK)
    sample = points[:: 1 + len(points) // (20 * MAX_LANDMARKS)]
    landmarks = sample[farthest_points(sample, count)]
    if len(landmarks) == 1:
        return np.zeros((len(points), 2))
    chunks = np.array_split(points, 1 + len(points) // CHUNK)
    cells = np.concatenate([cdist(chunk, landmarks).argmin(axis=1) for chunk in chunks])

    joined = np.eye(len(landmarks), dtype=bool)
    moves = np.flatnonzero(steps[1:] > 0)
    joined[cells[moves], cells[moves + 1]] = joined[cells[moves + 1], cells[moves]] = True
    distances = shortest_path(cdist(landmarks, landmarks) * joined)
    apart = np.isinf(distances)  # episodes with different starts need never meet
    distances[apart] = distances[~apart].max() or 1
    places = _layout(distances)

    # A point lies between its landmark and the nearest of those that are a step from it.
    plane = []
    for chunk, own in zip(chunks, np.array_split(cells, len(chunks)), strict=True):
        lengths = cdist(chunk, landmarks) + 1e-12
        weights = joined[own] * (lengths.min(axis=1, keepdims=True) / lengths) ** 4
        plane.append(weights @ places / weights.sum(axis=1, keepdims=True))
    return np.concatenate(plane)


def _layout(distances: Array) -> Array:
    """Places x that minimise Σᵢⱼ (‖xᵢ − xⱼ‖ / distancesᵢⱼ − 1)², by stress majorisation."""
    squares = distances**2
    centered = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    variances, axes = np.linalg.eigh(-centered / 2)  # classical scaling gives the start
    places = axes[:, :-3:-1] * np.sqrt(variances[:-3:-1].clip(0))

    weights = 1 / np.where(squares > 0, squares, np.inf)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(ITERATIONS):
        lengths = cdist(places, places)
        pulls = weights * distances / np.where(lengths > 0, lengths, np.inf)
        places = inverse @ (pulls.sum(axis=1, keepdims=True) * places - pulls @ places)
    return places
