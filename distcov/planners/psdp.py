"""The `psdp` planner: Policy Search by Dynamic Programming (Bagnell et al., 2003)."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from pydantic import Field, PositiveInt

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.envs import Environment
from distcov.errors import InputError
from distcov.models.values import ActionValues, fit_value_network, fit_value_table
from distcov.planners.backups import Tail, plan_backward, roll_in
from distcov.planners.planner import Plan, Planner, PlannerMemory, PlannerSettings, PlanRequest
from distcov.planners.replay import RecordedCovers, default_episodes
from distcov.policies import UniformPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import Spaces

MAX_TABULAR_STATES = 4096


def is_tabular(spaces: Spaces) -> bool:
    """Whether there are few enough observations for tables to be the default."""
    states = spaces.observations.states
    return None not in (states, spaces.actions.count) and (states or 0) <= MAX_TABULAR_STATES


class PsdpSettings(PlannerSettings):
    """One regression of action values for each step, from the last step backward."""

    name: Literal["psdp"] = "psdp"
    values: Literal["auto", "tabular", "network"] = "auto"
    """The class of action values. `auto` is tabular for up to 4,096 distinct observations."""
    hidden: tuple[PositiveInt, ...] = Field((32,), min_length=1)
    """Widths of the network's hidden layers."""
    episodes: int | None = Field(None, ge=1, le=10**7)
    """Fresh episodes for each regression, where none are reused (`algorithm.mode=literal`).
    Default: 160 for each action, and at least 1,600."""

    heavy_imports: ClassVar[tuple[str, ...]] = ("torch",)

    takes_parts: ClassVar[bool] = False

    def sizes(self, spaces: Spaces) -> dict[str, Size]:
        return {"episodes": Size(16, default_episodes(spaces), 10**5)}

    def backup_episodes(self, spaces: Spaces, *, replays: bool) -> int:
        return 0 if replays else self.episodes or default_episodes(spaces)

    def build(self, environment: Environment) -> "Psdp":
        spaces = environment.spaces
        spaces.actions.require_finite("the psdp planner")
        if self.values == "tabular" and spaces.observations.states is None:
            raise InputError(
                f"planner.values is tabular, but the observations of {environment.name} are not "
                "a finite set. Use --planner.values=network."
            )
        return Psdp(self)


@dataclass(frozen=True)
class Psdp(Planner):
    settings: PsdpSettings

    def plan(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory = None
    ) -> Plan:
        def back_up(step: int, later: Tail | None) -> Tail:
            if isinstance(request.roll_ins, RecordedCovers):
                transitions, targets = _reused(request, request.roll_ins, step, later)
            else:
                transitions, targets = self._fresh(request, sampler, step, later, seed.child(step))
            values = self._regress(sampler.spaces, transitions, targets, seed.child(step, "fit"))

            def value(rows: Array) -> Array:
                return sampler.spaces.legal_only(values(rows), rows).max(axis=1)

            metrics = dict(values.metrics)
            if step == 0:
                metrics["return"] = float(value(transitions.observations).mean())
            return Tail((values.greedy(), *(later.parts if later else ())), value, metrics)

        return plan_backward(request, back_up)

    def _fresh(
        self, request: PlanRequest, sampler: Sampler, step: int, later: Tail | None, seed: Seed
    ) -> tuple[Transitions, Array]:
        """As published: roll in with the cover, act uniformly once, and follow the later steps."""
        parts = UniformPolicy(sampler.spaces), *(later.parts if later else ())
        episodes = self.settings.episodes or default_episodes(sampler.spaces)
        batch, paid = roll_in(request, step, parts, sampler, episodes, seed)
        return batch.transitions_at(step)[0], paid[batch.alive[0]]

    def _regress(
        self, spaces: Spaces, transitions: Transitions, targets: Array, seed: Seed
    ) -> ActionValues:
        kind = self.settings.values
        data = spaces, transitions.observations, transitions.actions, targets, spaces.actions.groups
        if kind == "tabular" or (kind == "auto" and is_tabular(spaces)):
            return fit_value_table(*data)
        return fit_value_network(*data, self.settings.hidden, seed)


def _reused(
    request: PlanRequest, replay: RecordedCovers, step: int, later: Tail | None
) -> tuple[Transitions, Array]:
    """Stored transitions, with the later steps' fitted value in place of a rollout."""
    # A step that is backed up again may have had too little data, so its budget doubles.
    replay.require(step, budgets=2 if later else 1)
    transitions, goes_on = replay.transitions(step)
    paid = later.value(transitions.next_observations) if later else request.reward(transitions)
    return transitions, paid * goes_on
