"""What a run's probes and pilot run found, so that a resume need not play them again."""

from dataclasses import dataclass
from typing import Any

from distcov.arrays import Array
from distcov.data.frames import pack, unpack
from distcov.storable import storable


@storable("packed_rows")
@dataclass(frozen=True, eq=False)
class PackedRows:
    """Observations, compressed without loss."""

    content: Array
    shape: tuple[int, ...]
    dtype: str

    @classmethod
    def of(cls, rows: Array | None) -> "PackedRows | None":
        return None if rows is None else cls(pack(rows), rows.shape, rows.dtype.str)

    def rows(self) -> Array:
        return unpack(self.content, self.shape, self.dtype)


@storable("start")
@dataclass(frozen=True, eq=False)
class Start:
    stepping: dict[str, Any]
    """The fields of the `Environment` that the probes settle."""
    probe_steps: int
    first: Array | None
    """The probes' first observation, if seeds repeat. It shows a changed environment."""
    sample: PackedRows | None
    """The pilot run's observations, if it ran. The scale and the cells are derived from them."""
    crossed: PackedRows | None
    """Observations that left the declared bounds, if any did. The cells then follow these."""
    bytes_per_step: float
