"""Seeds derived from their purpose, so that results do not depend on workers or scheduling."""

import zlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Seed:
    """A run's seed and a path below it, such as (round, purpose, task).

    Different paths give independent streams; one path gives the same stream in any process.
    """

    root: int
    path: tuple[int, ...] = ()

    def child(self, *names: int | str) -> "Seed":
        keys = (zlib.crc32(name.encode()) if isinstance(name, str) else name for name in names)
        return Seed(self.root, (*self.path, *keys))

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.root, spawn_key=self.path))

    def integer(self) -> int:
        """For libraries that take a plain 31-bit seed."""
        return int(self.rng().integers(2**31))
