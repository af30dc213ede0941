"""The range of a network's inputs, which grows as policies leave that of the pilot run."""

from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.spaces import Scaler

TAIL = 0.01
"""The fraction of a batch that may lie beyond each end, so that outliers do not set the scale."""


@dataclass(frozen=True, eq=False)
class InputRange:
    low: Array
    high: Array

    @classmethod
    def nominal(cls, size: int) -> "InputRange":
        """That of features, which scaling leaves as they are."""
        return cls(np.full(size, -1, np.float32), np.ones(size, np.float32))

    @property
    def scaler(self) -> Scaler:
        """Maps the range to [-1, 1]."""
        return Scaler((self.high + self.low) / 2, (self.high - self.low) / 2)

    def including(self, inputs: Array) -> "InputRange":
        """Widened to hold a batch (rows, size). Returns itself if it does already."""
        beyond = np.maximum((inputs < self.low).sum(axis=0), (inputs > self.high).sum(axis=0))
        if not (left := beyond > TAIL * len(inputs)).any():
            return self
        low, high = self.low.copy(), self.high.copy()
        least, most = np.quantile(inputs[:, left], [TAIL, 1 - TAIL], axis=0)
        low[left], high[left] = np.minimum(low[left], least), np.maximum(high[left], most)
        return InputRange(low, high)
