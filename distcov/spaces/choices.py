"""Arrays with a column for each choice of each part of an action, part after part."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distcov.arrays import Array


@dataclass(frozen=True)
class Choices:
    """How many choices each part has. A finite set of actions is a single part."""

    sizes: tuple[int, ...]

    @cached_property
    def width(self) -> int:
        return sum(self.sizes)

    @cached_property
    def starts(self) -> Array:
        """(parts,): the column of each part's first choice."""
        return np.cumsum([0, *self.sizes[:-1]])

    def best(self, values: Array) -> Array:
        """Each part's choice of the highest value: from (n, width, ...) to (n, parts, ...)."""
        if len(self.sizes) == 1:
            return values.argmax(axis=1, keepdims=True)
        best = np.empty((len(values), len(self.sizes), *values.shape[2:]), np.int64)
        for parts, columns in self._alike:
            best[:, parts] = values[:, columns].argmax(axis=2)
        return best

    def totals(self, values: Array) -> Array:
        """(n, width): in each column, the sum over its part."""
        return np.add.reduceat(values, self.starts, axis=1).repeat(self.sizes, axis=1)

    def shares(self, weights: Array) -> Array:
        """`weights`, scaled to sum to 1 in each part."""
        return weights / self.totals(weights)

    def softmax(self, logits: Array) -> Array:
        highest = np.maximum.reduceat(logits, self.starts, axis=1).repeat(self.sizes, axis=1)
        return self.shares(np.exp(logits - highest))

    def one_hot(self, chosen: Array) -> Array:
        """(n, width) bool, from the choice of each part."""
        hot = np.zeros((len(chosen), self.width), bool)
        np.put_along_axis(hot, self.columns(chosen), True, axis=1)
        return hot

    def columns(self, chosen: Array) -> Array:
        """(n, parts): the column of each choice."""
        return chosen.reshape(len(chosen), len(self.sizes)).astype(np.int64) + self.starts

    def combined(self, allowed: Array) -> Array:
        """(n, combinations): those whose choices are all allowed. The last varies fastest."""
        joint, *others = np.split(allowed, self.starts[1:], axis=1)
        for part in others:
            joint = joint.repeat(part.shape[1], axis=1) & np.tile(part, joint.shape[1])
        return joint

    @cached_property
    def _alike(self) -> list[tuple[Array, Array]]:
        """For each size, the parts that have it and their (parts, size) columns."""
        groups = {size: np.flatnonzero(np.equal(self.sizes, size)) for size in set(self.sizes)}
        return [(parts, self.starts[parts, None] + range(size)) for size, parts in groups.items()]
