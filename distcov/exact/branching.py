"""Branch and bound on the rival's mass in each state, to bring the upper bound down.

On a box low ≤ s ≤ high the function lies under its chord ⟨c, s⟩ + k. Lagrange multipliers λ, or
prices, on the box's constraints turn the chord's maximum into one dynamic programme. For any λ,

    max over the box ≤ max over π of ⟨c + λ, s^π⟩ + k − Σₓ min(λ low, λ high).

So the bound holds even for suboptimal prices. Halving a box tightens its chord.
"""

from typing import NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.exact.landscape import BATCH, Landscape

PRICINGS = 3
"""Subgradient steps for each box. Few are needed, as each half starts from its parent's prices."""


class Boxes(NamedTuple):
    """One row for each box."""

    low: Array
    high: Array
    prices: Array
    bounds: Array
    cuts: Array
    """The state to branch on."""

    def take(self, rows: Array) -> "Boxes":
        return Boxes(*(column[rows] for column in self))

    def join(self, other: "Boxes") -> "Boxes":
        return Boxes(*map(np.concatenate, zip(self, other, strict=True)))


def upper_bound(landscape: Landscape, tolerance: float) -> float:
    """Halve the boxes of highest bound, until all are within `tolerance` or the work is spent."""
    none = np.zeros((1, len(landscape.reach)))
    whole = Boxes(none, landscape.reach[None], none, np.array([np.inf]), np.zeros(1, np.int64))
    boxes, settled = _with_dual_bounds(whole, landscape, tolerance), 0.0
    while True:
        undecided = boxes.bounds > (1 + tolerance) * landscape.lower
        if landscape.work <= 0 or not undecided.any():
            return float(boxes.bounds.max(initial=settled))
        settled = boxes.bounds[~undecided].max(initial=settled)
        order = np.argsort(-boxes.bounds, kind="stable")[: undecided.sum()]
        count = max(BATCH, len(order) // 8)
        halves = _with_dual_bounds(_halved(boxes.take(order[:count])), landscape, tolerance)
        boxes = boxes.take(order[count:]).join(halves)


def _halved(boxes: Boxes) -> Boxes:
    rows, halves = np.arange(len(boxes.cuts)), boxes.join(boxes)
    middle = (boxes.low[rows, boxes.cuts] + boxes.high[rows, boxes.cuts]) / 2
    halves.high[rows, boxes.cuts] = halves.low[len(rows) + rows, boxes.cuts] = middle
    return halves


def _with_dual_bounds(boxes: Boxes, landscape: Landscape, tolerance: float) -> Boxes:
    """Improve each box's prices and bound, and choose its cut where the chord is loosest."""
    slopes, intercepts = landscape.chord(boxes.low, boxes.high)
    trial, best, mean = boxes.prices.copy(), boxes.prices.copy(), np.zeros_like(slopes)
    bounds, rows = np.full(len(slopes), np.inf), np.arange(len(slopes))
    for count in range(1, PRICINGS + 1):
        low, high, prices = boxes.low[rows], boxes.high[rows], trial[rows]
        masses, _ = landscape.respond(slopes[rows] + prices)
        sides = np.where(prices > 0, low, np.where(prices < 0, high, masses.clip(low, high)))
        proven = (slopes[rows] * masses + prices * (masses - sides)).sum(axis=1) + intercepts[rows]
        better = proven < bounds[rows]
        bounds[rows[better]], best[rows[better]] = proven[better], prices[better]
        mean[rows] += (masses - mean[rows]) / count

        # Polyak's step toward a bound that would settle the box, in units of each state's reach.
        direction = (masses - sides) / landscape.reach
        length = (proven - landscape.lower) / ((direction * (masses - sides)).sum(axis=1) + 1e-12)
        longest = slopes[rows].max(axis=1) / (2 * np.abs(direction).max(axis=1) + 1e-12)
        moved = prices - length.clip(0, longest)[:, None] * direction
        trial[rows] = np.where(moved * prices < 0, 0, moved)  # a side's price stops at 0

        rows = rows[bounds[rows] > (1 + tolerance) * landscape.lower]
        if not len(rows) or not (direction.any() and landscape.work > 0):
            break

    # The chord is exact on the boundary, so move the mean inside to get a useful cut.
    margin = (boxes.high - boxes.low) / 50
    mean = mean.clip(boxes.low + margin, boxes.high - margin)
    excess = (mean - boxes.low) * (slopes - landscape.chord(boxes.low, mean)[0])
    return Boxes(
        boxes.low, boxes.high, best, np.minimum(bounds, boxes.bounds), excess.argmax(axis=1)
    )
