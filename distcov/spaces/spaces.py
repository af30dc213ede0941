"""An environment's two spaces, in the form that is saved with its policies."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from gymnasium import Space
from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config

from distcov.arrays import Array
from distcov.errors import InputError
from distcov.spaces.actions import Actions, choose_actions
from distcov.spaces.distributions import UniformActions
from distcov.spaces.images import ImageEncoder
from distcov.spaces.layout import describe
from distcov.spaces.masks import TO_IGNORE, Mask
from distcov.spaces.observations import Observations


@with_config(ConfigDict(extra="forbid", allow_inf_nan=False))
@dataclass(frozen=True)
class Spaces:
    observations: Observations
    actions: Actions

    @classmethod
    def of(cls, observation_space: Space[Any], action_space: Space[Any], **choice: Any) -> "Spaces":
        """From Gymnasium's spaces. `choice` holds the arguments of `choose_actions`."""
        return cls(
            Observations(describe(observation_space, "observation")),
            choose_actions(describe(action_space, "action"), **choice),
        )

    @property
    def mask(self) -> Mask | None:
        return self.observations.mask

    def with_encoder(self, encoder: ImageEncoder | None) -> "Spaces":
        return replace(self, observations=replace(self.observations, encoder=encoder))

    @cached_property
    def embedded(self) -> "Spaces":
        """The same spaces, with the rows of `Observations.embed` as observations."""
        return replace(self, observations=self.observations.embedded)

    def legal(self, rows: Array) -> Array:
        """(n, actions.width): the choices that each row's mask allows.

        Padding and a final observation may allow none. No action follows them, and they count as
        allowing all, so that maxima and probabilities stay finite.
        """
        if not self.mask:
            return np.ones((len(rows), self.actions.width), bool)
        legal = self.actions.legal(rows.take(self.mask.columns, axis=1) > 0)
        return legal | (self.actions.choices.totals(legal) == 0)

    def mask_in(self, rows: Array) -> Array | None:
        """`legal`, or None if the environment has no action mask."""
        return self.legal(rows) if self.mask else None

    def legal_only(self, values: Array, rows: Array, illegal: float = -np.inf) -> Array:
        """(n, actions.width, ...) `values`, with those of illegal choices set to `illegal`."""
        if not self.mask:
            return values
        legal = np.expand_dims(self.legal(rows), tuple(range(2, values.ndim)))
        return np.where(legal, values, illegal)

    def uniform_distribution(self, rows: Array) -> UniformActions:
        return UniformActions(self.actions, len(rows), self.mask_in(rows))

    def uniform(self, rows: Array, rng: np.random.Generator) -> Array:
        """For each row, the code of a uniformly random legal action."""
        return self.uniform_distribution(rows).sample(rng)

    def require_able(
        self, kind: str, name: str, *, for_masks: Sequence[str], for_parts: Sequence[str]
    ) -> None:
        """Refuse the algorithm, planner or method `name`, unless it is listed for these actions."""
        in_parts = self.actions.in_parts
        able = [each for each in for_masks if not in_parts or each in for_parts]
        able = able if self.mask else list(for_parts)
        if self.mask and name not in for_masks:
            why, advice = f"honour the action mask {self.mask.label}", f" {TO_IGNORE}"
        elif in_parts and name not in for_parts:
            why, advice = f"take actions that are {self.actions.description}", ""
        else:
            return
        raise InputError(f"the {kind} {name} cannot {why}. These can: {', '.join(able)}.{advice}")

    def to_json(self) -> dict[str, Any]:
        """The spaces as plain data, without any encoder, since that holds arrays."""
        return json.loads(json.dumps(asdict(self.with_encoder(None)), allow_nan=False))

    @staticmethod
    def from_json(data: Any) -> "Spaces":
        try:
            return _adapter().validate_python(data)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"])) or "the top"
            raise InputError(f"the saved spaces are damaged at {place}: {first['msg']}") from None


@cache
def _adapter() -> TypeAdapter[Spaces]:
    return TypeAdapter(Spaces)
