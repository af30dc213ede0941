"""Evaluating a finished cover. Each module has an `assess(finished) -> Findings`.

Assessments may use what algorithms may not: the environment's table, its hidden state and its
reward. Their episodes count as evaluation. `distcov.runs.runner` lists them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from distcov.algorithms.algorithm import Round
from distcov.charts import Chart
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

    def affordable(self, episodes: int, steps: int) -> int:
        """As many of `episodes`, of `steps` each, as fit in half of what evaluation has left."""
        return int(min(episodes, self.sampler.remaining / 2 / steps))


@dataclass(frozen=True)
class Findings:
    """Empty where an assessment does not apply."""

    summary: dict[str, Any] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    """Messages for the user, such as why a result is missing."""
    warnings: list[str] = field(default_factory=list)
