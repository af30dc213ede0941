"""The experience: every transition that learning took from the environment, in one store."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from distcov.data.dataset import Dataset
from distcov.data.piece import Piece, wide_fields
from distcov.seeds import Seed
from distcov.spaces import Spaces
from distcov.storable import storable

log = logging.getLogger(__name__)

PIECE_BYTES = 4 * 2**20
"""A piece is written once it is this large, and at the end of each round."""
PART_BYTES = 16 * 2**20
"""Images are decompressed about this much at a time, in whole episodes."""
WIDE_PART_BYTES = 4 * 2**20
"""Other wide observations come in smaller parts, since their readers copy them several times."""
KEPT_FRACTION = 0.75
"""A full experience is thinned to this fraction of its episodes."""


class PieceStore(Protocol):
    """Where pieces are kept. A piece never changes once it is written."""

    def write(self, piece: Piece) -> str: ...

    def read(self, name: str) -> Piece: ...

    def discard(self, name: str) -> None:
        """The piece is no longer part of the experience."""


class MemoryStore:
    def __init__(self) -> None:
        self._pieces: dict[str, Piece] = {}
        self._written = 0

    def write(self, piece: Piece) -> str:
        self._written += 1
        self._pieces[name := str(self._written)] = piece
        return name

    def read(self, name: str) -> Piece:
        return self._pieces[name]

    def discard(self, name: str) -> None:
        del self._pieces[name]


@storable("experience", "wide_experience")
@dataclass(frozen=True)
class Ledger:
    """The index of the experience. A stored piece that it does not list is ignored."""

    spaces: Spaces
    horizon: int
    pieces: tuple[str, ...] = ()
    episodes: int = 0
    steps: int = 0
    nbytes: int = 0
    offered: int = 0
    """Episodes that learning took, kept or not."""
    fraction: float = 1.0
    """Each episode draws a rank in [0, 1). Under a size limit it is kept if rank < fraction."""

    def summary(self) -> dict[str, float]:
        return {
            "episodes": self.episodes,
            "steps": self.steps,
            "bytes": self.nbytes,
            "fraction": self.episodes / self.offered if self.offered else 1.0,
        }


class Experience:
    """Appends episodes to a `PieceStore`. Past `max_bytes` it keeps a uniform sample of them."""

    def __init__(
        self,
        ledger: Ledger,
        store: PieceStore | None = None,
        max_bytes: float = np.inf,
        seed: Seed | None = None,
    ) -> None:
        self.ledger, self._store = ledger, store or MemoryStore()
        self._max_bytes, self._seed = max_bytes, seed or Seed(0)
        self.round = 0
        """Stored with each new episode. The pilot is round 0."""
        self.unread: list[Piece] | None = None
        """If a list, it gets each new piece, kept or not, for a reader that counts them all."""
        self._pending: list[Piece] = []
        self._pending_bytes = 0

    @property
    def steps(self) -> int:
        return self.ledger.steps + sum(piece.steps for piece in self._pending)

    @property
    def goes_past_pilot(self) -> bool:
        """Whether it holds an episode of some round, and not only the probes and the pilot run."""
        latest = map(self._store.read, reversed(self.ledger.pieces))
        return any(piece.arrays["rounds"].any() for piece in latest)

    def add(self, piece: Piece) -> None:
        ledger, count = self.ledger, piece.episodes
        ranks = self._seed.child(ledger.offered).rng().random(count, np.float32)
        piece = Piece(piece.arrays | {"rounds": np.full(count, self.round, "i4"), "ranks": ranks})
        self.ledger = replace(ledger, offered=ledger.offered + count)
        if self.unread is not None:
            self.unread.append(piece)
        self._append(piece)
        while self.ledger.nbytes + self._pending_bytes > self._max_bytes:
            self._thin()

    def commit(self) -> Ledger:
        """Write what is pending. The ledger then accounts for all that was added."""
        if self._pending:
            piece, ledger = Piece.join(self._pending), self.ledger
            self.ledger = replace(
                ledger,
                pieces=(*ledger.pieces, self._store.write(piece)),
                episodes=ledger.episodes + piece.episodes,
                steps=ledger.steps + piece.steps,
                nbytes=ledger.nbytes + piece.nbytes,
            )
            self._pending, self._pending_bytes = [], 0
        return self.ledger

    def datasets(self, *, rewards: bool = False) -> Iterator[Dataset]:
        """All transitions in order, a part at a time. The rewards are zero unless asked for."""
        for part in self.parts():
            yield part.dataset(self.ledger.spaces, self.ledger.horizon, rewards=rewards)

    def parts(self) -> Iterator[Piece]:
        """All episodes in order, in pieces that are small enough to decompress."""
        yield from small_parts(map(self.read, self.ledger.pieces), self.ledger.spaces)
        if self._pending:
            yield from small_parts([Piece.join(self._pending)], self.ledger.spaces)

    def read(self, name: str) -> Piece:
        """One of the ledger's pieces."""
        return self._store.read(name)

    def _append(self, piece: Piece) -> None:
        if self.ledger.fraction < 1 and self._max_bytes < np.inf:
            piece = piece.select(piece.arrays["ranks"] < self.ledger.fraction)
        if self._pending and self._pending[-1].arrays.keys() != piece.arrays.keys():
            self.commit()  # format 2 compressed only images
        if piece.episodes:
            self._pending.append(piece)
            self._pending_bytes += piece.nbytes
        if self._pending_bytes >= PIECE_BYTES:
            self.commit()

    def _thin(self) -> None:
        before = self.ledger
        if before.fraction == 1:
            log.warning(
                "The experience has reached %.3g GB, and now keeps a uniform sample of episodes. "
                "`distcov resume` takes a higher --experience.max_gb, or null for no limit.",
                self._max_bytes / 1e9,
            )
        pending, self._pending, self._pending_bytes = self._pending, [], 0
        fraction = before.fraction * KEPT_FRACTION
        self.ledger = replace(before, pieces=(), episodes=0, steps=0, nbytes=0, fraction=fraction)
        for name in before.pieces:
            self._append(self._store.read(name))
        for piece in pending:
            self._append(piece)
        for name in set(before.pieces).difference(self.ledger.pieces):
            self._store.discard(name)


def small_parts(pieces: Iterable[Piece], spaces: Spaces) -> Iterator[Piece]:
    """`pieces`, split wherever their compressed fields would take much memory."""
    observations = spaces.observations
    most = PART_BYTES if observations.images else WIDE_PART_BYTES
    for piece in pieces:
        if observations.images or wide_fields(observations):
            yield from piece.split(most // observations.row_bytes)
        else:
            yield piece
