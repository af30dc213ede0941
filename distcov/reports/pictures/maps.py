"""The chart that shows where episodes go in an embedding."""

from collections.abc import Mapping

import numpy as np

from distcov.arrays import Array
from distcov.charts import Cloud, Map
from distcov.reports.headlines import counted
from distcov.reports.pictures.embedding import Embedder, principal_plane
from distcov.reports.pictures.survey import Survey

RESOLUTION = 150
"""Points are rounded to this many places along each axis, which keeps charts.json small."""


def embedding_map(
    cover: Survey, uniform: Survey, embedding: Embedder, marks: Mapping[str, Array]
) -> Map:
    """`marks` are some of the cover's points, by name."""
    both, own = cover + uniform, cover.points
    if embedding.observations.images:
        from distcov.reports.pictures.unfolding import unfolded  # it imports SciPy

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
