"""What a run's probes and pilot run found, so that a resume need not play them again."""

from dataclasses import dataclass
from typing import Any

from distcov.arrays import Array
from distcov.data.frames import pack, unpack
from distcov.storable import storable


@storable("packed_rows")
@dataclass(frozen=True, eq=False)
class PackedRows:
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
    """Of the pilot run, if there was one. The scale and the cells follow from it."""
    crossed: PackedRows | None
    """What the cells follow instead, if it lies outside the declared bounds."""
    bytes_per_step: float
