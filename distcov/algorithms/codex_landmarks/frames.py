"""Landmarks for images: the frames themselves if they repeat, or else points of an embedding."""

from dataclasses import dataclass

from distcov.algorithms.codex_landmarks.counts import LandmarkCounts
from distcov.data import Dataset
from distcov.models.landmarks.images import (
    EmbeddedTable,
    frames_are_states,
    refit_embedding,
    table_of_frames,
)
from distcov.models.representation import Context, Representation
from distcov.policies import EmbeddedPolicy, Policy
from distcov.seeds import Seed
from distcov.spaces import Spaces
from distcov.storable import storable

LAST_REFIT = 0.85
"""After this fraction of the budget, too little is left to repay encoding all frames again."""


def landmarks_of(context: Context, seed: Seed) -> LandmarkCounts:
    """Landmarks for the experience, behind an encoder if the observations need one."""
    experience, spaces = context.experience, context.spaces
    if not spaces.observations.images:
        return LandmarkCounts.of(context, seed)
    if table := table_of_frames(experience.datasets, spaces, experience.steps):
        return FrameCounts(table, context.steps_taken())
    return _counts_in_embedding(context, seed, None)


@storable("frame_counts")
@dataclass(frozen=True, eq=False)
class FrameCounts(LandmarkCounts):
    encoded: Spaces | None = None
    """The run's spaces with the learned encoder. None if the frames are their own landmarks."""

    def refitted(self, context: Context, seed: Seed, spent: float) -> Representation:
        steps = context.steps_taken()
        if not self.encoded:
            is_due = spent < 1 and not frames_are_states(self.table, steps)
            return _counts_in_embedding(context, seed, None) if is_due else self
        if spent < LAST_REFIT and self.is_outgrown(steps):
            return _counts_in_embedding(context, seed, EmbeddedTable(self.encoded, self.table))
        return self

    def expecting(self, policy: Policy, context: Context) -> "FrameCounts":
        return super().expecting(getattr(policy, "inner", policy), context)

    def in_table(self, data: Dataset) -> Dataset:
        return data.embedded(self.encoded) if self.encoded else data

    def playable(self, policy: Policy) -> Policy:
        return EmbeddedPolicy(self.encoded, policy) if self.encoded else policy


def _counts_in_embedding(context: Context, seed: Seed, before: EmbeddedTable | None) -> FrameCounts:
    """Train the encoder further, then place new landmarks on all of the experience."""
    experience = context.experience
    encoded = refit_embedding(
        experience.datasets,
        before.spaces if before else context.spaces,
        experience.steps,
        before,
        seed.child("embedding"),
        context.device,
        getattr(context.settings, "encoder_updates", None),
    )
    data = [part.embedded(encoded) for part in experience.datasets()]
    table = EmbeddedTable.of(data, encoded, seed).table
    return FrameCounts(table, context.steps_taken(), encoded=encoded)
