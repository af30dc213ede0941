"""Algorithm 1 with no cells: its reward μ / (Σᵢ dⁱ + C μ) is learned from samples.

C times that reward is a density ratio, that of μ to Σᵢ dⁱ / C + μ. So a sample of μ and
one of the policies so far are all that `update_ratio` needs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PlainSerializer, field_validator
from scipy.special import expit

from distcov.algorithms.algorithm import Problem
from distcov.algorithms.gridless import GridlessAlgorithm, LearnedRule
from distcov.algorithms.linf_learned import references
from distcov.algorithms.linf_learned.flat_replay import FlatReplay
from distcov.algorithms.linf_learned.mixture_sample import (
    HeldOutVisits,
    MixtureSample,
    held_out_rows,
)
from distcov.algorithms.loop import Progress
from distcov.arrays import Array
from distcov.data import Transitions
from distcov.data.episodes import PlayedTransitions
from distcov.data.parts import Reward
from distcov.envs import given_callable, name_of
from distcov.networks import Mlp
from distcov.networks.mlp import AdamState
from distcov.planners.planner import LearnedReward
from distcov.policies import Cover
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.spaces import Observations, Scaler
from distcov.storable import storable

REFERENCES = "auto", "box", "replay"
SAMPLE_ROWS, SAMPLE_BYTES = 16_384, 2**24
"""The sample of Σᵢ dⁱ has this many rows, or fewer if they would take more memory."""
REPLAY_SHARE = 0.25
"""Fraction of the planner's steps offered to the replay. Neighbouring steps differ little."""


class LinfLearned(GridlessAlgorithm):
    """Algorithm 1 with a learned reward, which needs no cells. See docs/paper/algorithm-1.md."""

    name: Literal["linf_learned"] = "linf_learned"
    reference: Annotated[str | Callable[..., Any], PlainSerializer(name_of)] = "auto"
    """μ: uniform on the observation `box`, a flattened `replay` of all that was seen, or your own
    `module:function`. `auto` is the replay, but the box while most of that has been seen."""
    coverability: float = Field(0.3, ge=1e-6, le=1e6)
    """C in the reward. A value below the true one favours unvisited states more, as ε does in
    `linf`."""
    continuous: bool = False
    """Whether a Box of actions stays continuous where `env.actions` is `auto`. A run that chooses
    this algorithm by itself sets it."""
    replay_size: int = Field(1024, ge=2, le=10**5)
    """Observations that the replay keeps."""
    learning_rate: float = Field(3e-3, gt=0)
    """Adam's step size for the ratio, at the start of each fit."""
    round_updates: int = Field(100, ge=1, le=10**6)
    """The ratio's gradient steps between rounds."""
    batch_updates: int = Field(20, ge=0, le=10**6)
    """The ratio's gradient steps on each planner batch, which counts as one more dⁱ. With 0 a
    round's reward is fixed, as in the paper."""
    reweightings: int = Field(3, ge=0, le=1000)
    """Times between rounds that each member's weight is multiplied by its return. With 0 the
    mixture is uniform, as in the paper."""

    sample_steps: ClassVar[int] = 2400

    def rule(self, problem: Problem, sampler: Sampler, memory: "RatioState | None") -> LearnedRule:
        return Ratio(self, problem, sampler, memory)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if draw := self.fixed_reference(problem.spaces.observations):
            draw(3, problem.seed.child("check").rng())

    def fixed_reference(self, observations: Observations) -> references.Reference | None:
        """μ, unless it depends on what was seen."""
        if self.reference in REFERENCES:
            return references.box(observations) if self.reference == "box" else None
        function = given_callable(self.reference, "reference")
        return references.users_own(function, name_of(self.reference), observations)

    @field_validator("reference", mode="before")
    @classmethod
    def _known(cls, value: Any) -> Any:
        if callable(value) or ":" in (name := str(value)):
            return value
        if name.strip().lower() not in REFERENCES:
            raise ValueError(f"should be {', '.join(REFERENCES)} or module:function")
        return name.strip().lower()


@storable("linf_learned")
@dataclass(frozen=True, eq=False)
class RatioState:
    replay: Array
    visits: MixtureSample
    logit: Mlp | None
    adam: AdamState = ()
    held_out_replay: Array | None = None
    held_out_visits: tuple[Array, ...] = ()


@dataclass
class RatioReward:
    """The learned ratio, at the observation that a step leads to."""

    features: Callable[[Array], Array]
    logit: Mlp | None

    def __call__(self, batch: Transitions) -> Array:
        return self.at(batch.next_observations)

    def at(self, rows: Array) -> Array:
        assert self.logit
        return expit(self.logit(self.features(rows))[:, 0])


class Ratio:
    def __init__(
        self, settings: LinfLearned, problem: Problem, sampler: Sampler, memory: RatioState | None
    ) -> None:
        self.settings, self.sampler, self.features = settings, sampler, settings.features(problem)
        self.observations = observations = problem.spaces.observations
        self.fixed_reference = settings.fixed_reference(observations)
        self.rows = rows = min(SAMPLE_ROWS, max(256, SAMPLE_BYTES // observations.batch_bytes))
        nothing = np.zeros((0, observations.size), observations.dtype)
        memory = memory or RatioState(nothing, MixtureSample.empty(), None)
        size, spare = min(settings.replay_size, rows), memory.held_out_replay
        self.replay = FlatReplay(memory.replay, self.features, size)
        self.held_out_replay = FlatReplay(nothing if spare is None else spare, self.features, size)
        self.visits, self.ratio = memory.visits, RatioReward(self.features, memory.logit)
        self.held_out = HeldOutVisits(
            memory.held_out_visits or (nothing,) * len(self.visits.samples)
        )
        self.adam = memory.adam
        self.metrics: dict[str, float] = {}

    def __call__(self, so_far: Progress, seed: Seed) -> Reward | None:
        if not so_far.policies:
            return None
        rng, updates = seed.rng(), self.settings.batch_updates
        fixed = self._reference(rng)

        def fit(batch: Transitions) -> None:
            played = batch if isinstance(batch, PlayedTransitions) else None
            wider = played is not None and played.wider_start
            if wider and not fixed:  # μ may not gain what it found, so a fit would penalise that
                return
            rows, spare, mass = batch.next_observations, np.zeros(len(batch), bool), 1.0
            if played is not None:
                spare = held_out_rows(played.episodes, rng)
                mass = self.visits.relative(self._mass(played))
            if not wider:  # the cover may have no way to get where a wider start does
                offered = rng.random(len(rows)) < REPLAY_SHARE
                self.replay.add(rows[offered & ~spare])
                self.held_out_replay.add(rows[offered & spare])
            if updates:
                # Counting the batch keeps the policy from standing still in the first new place.
                # μ is drawn anew, or what the batch has just found would count against it.
                self._fit(fixed, updates, rng, (rows[~spare], mass))

        return LearnedReward(self.ratio, fit, needs_true_start=not fixed)

    def mix(self, so_far: Progress, seed: Seed) -> Cover:
        """Sample the newest policy, then fit the ratio and the members' weights in turn."""
        settings, rng = self.settings, seed.rng()
        episodes = settings.sample(self.sampler, so_far.policies[-1], seed.child("visits"))
        newest = PlayedTransitions.of(episodes, episodes.alive)
        rows, spare = newest.next_observations, held_out_rows(newest.episodes, rng)
        self.visits = self.visits.plus(rows[~spare], self._mass(newest), rng)
        self.held_out = self.held_out.plus(rows[spare], rng)
        self.replay.add(rows[~spare])
        self.held_out_replay.add(rows[spare])

        fixed = self._reference(rng)
        updates = math.ceil(settings.round_updates / (settings.reweightings + 1))
        self._fit(fixed, updates, rng)
        for _ in range(settings.reweightings):
            self.visits = self.visits.reweighted(self.ratio.at)
            self._fit(fixed, updates, rng)
        self.metrics["ratio/held_out_loss"] = self._held_out_loss(fixed, rng)
        self.visits = self.visits.thinned(self.rows)
        self.held_out = self.held_out.thinned(self.visits, self.rows)
        return Cover(self.visits.weights / self.visits.weights.sum(), so_far.policies)

    def save(self) -> RatioState:
        held_out = self.held_out_replay.rows, self.held_out.samples
        return RatioState(self.replay.rows, self.visits, self.ratio.logit, self.adam, *held_out)

    def _mass(self, batch: PlayedTransitions) -> float:
        """The mass of the occupancy that `batch` samples: its mean length over the horizon."""
        return len(batch) / (len(np.unique(batch.episodes)) * self.sampler.horizon)

    def _reference(self, rng: np.random.Generator) -> references.Reference | None:
        """This round's μ, or None if that is the replay."""
        if self.fixed_reference:
            return self.fixed_reference
        auto = self.settings.reference == "auto"
        on_box = auto and references.box_is_mostly_seen(self.observations, self.replay, rng)
        self.metrics["ratio/on_box"] = float(on_box)
        return references.box(self.observations) if on_box else None

    def _fit(
        self,
        fixed: references.Reference | None,
        updates: int,
        rng: np.random.Generator,
        batch: tuple[Array, float] | None = None,
    ) -> None:
        """Move the logit toward that of μ / (Σᵢ wᵢ dⁱ / C + μ).

        A `batch` is one more dⁱ: its rows and its relative mass.
        """
        from distcov.algorithms.linf_learned.ratio_updates import update_ratio

        settings, rows = self.settings, min(self.rows, 200 * updates)
        drawn = [(fixed or self.replay.draw)(rows, rng), self.visits.draw(rows, rng)]
        masses = [1.0, self.visits.relative(self.visits.mass) / settings.coverability]
        if batch:
            drawn.append(rng.choice(batch[0], rows))
            masses.append(batch[1] / settings.coverability)
        samples = [self.features(each) for each in drawn]
        scaler, logit = Scaler.by_column(samples[0], unit=1.0), self.ratio.logit
        if logit is None:  # start from the best constant, 1 / Σ masses
            fresh = Mlp.random([samples[0].shape[1], *settings.hidden, 1], rng)
            logit = scaler.before(fresh.rescaled(1.0, -math.log(max(masses[1], 0.1))))
        self.ratio.logit, self.adam = update_ratio(
            logit, self.adam, samples, masses, scaler, settings.learning_rate, updates, rng
        )

    def _held_out_loss(self, fixed: references.Reference | None, rng: np.random.Generator) -> float:
        """Minus the objective, on episodes that no fit has seen. NaN while there are none."""
        if math.isnan(visited := self.held_out.mean(self.visits, self.ratio.at)):
            return math.nan
        mu = fixed(self.rows // 4, rng) if fixed else self.held_out_replay.rows
        ratio = self.ratio.at(mu).astype(np.float64).clip(1e-38)
        mass = self.visits.relative(self.visits.mass) / self.settings.coverability
        return float(np.mean(ratio - np.log(ratio)) + mass * visited)
