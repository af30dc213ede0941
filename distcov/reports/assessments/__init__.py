"""Evaluating a finished cover. Each module has an `assess(finished) -> Findings`.

These apply to any algorithm. `own` asks the algorithm for what only it can show.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from distcov.algorithms.algorithm import Round
from distcov.algorithms.assessment import Evaluator
from distcov.config.schema import EvaluationSettings
from distcov.data import Experience
from distcov.reports.tally import Tally
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.setup.resolve import Setup


@dataclass(frozen=True)
class Finished:
    setup: Setup
    last: Round
    occupancy: Occupancy | None
    """The cover's occupancy in fresh episodes, unless evaluation is off."""
    sampler: Sampler
    seed: Seed
    seconds: float = 0.0
    """How long the run has taken."""
    experience: Experience | None = None
    tally: Tally | None = None
    found: Mapping[str, Any] = field(default_factory=dict)
    """The summary so far."""

    @property
    def settings(self) -> EvaluationSettings:
        return self.setup.config.evaluation

    @property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.setup.environment, self.sampler, self.seed, self.settings.episodes)
