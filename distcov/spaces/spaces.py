"""An environment's two spaces, in the form that is saved with its policies."""

import json
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

from gymnasium import Space
from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config

from distcov.errors import InputError
from distcov.spaces.actions import Actions, choose_actions
from distcov.spaces.layout import describe
from distcov.spaces.observations import Observations


@with_config(ConfigDict(extra="forbid", allow_inf_nan=False))
@dataclass(frozen=True)
class Spaces:
    observations: Observations
    actions: Actions

    @classmethod
    def of(cls, observation_space: Space[Any], action_space: Space[Any], **choice: Any) -> "Spaces":
        """From Gymnasium's spaces. `choice` is the `kind` and `levels` of `choose_actions`."""
        return cls(
            Observations(describe(observation_space, "observation")),
            choose_actions(describe(action_space, "action"), **choice),
        )

    def to_json(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self), allow_nan=False))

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
