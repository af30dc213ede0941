"""What an algorithm is given to assess its finished cover, and what it finds.

An assessment may use what learning may not: the environment's table, its hidden state and its
reward. Its episodes count as evaluation.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from distcov.charts import Chart
from distcov.envs import Environment
from distcov.policies import Cover, Policy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

Shares: TypeAlias = dict[int, float]
"""The probability of each hidden state that was seen."""


@dataclass(frozen=True)
class Evaluator:
    environment: Environment
    sampler: Sampler
    seed: Seed
    episodes: int
    """The setting `evaluation.episodes`."""

    def affordable(self, episodes: int, steps: int) -> int:
        """As many of `episodes`, of `steps` each, as fit in half of what evaluation has left."""
        return int(min(episodes, self.sampler.remaining / 2 / steps))

    def hidden_states(
        self, player: Cover | Policy, steps: range, episodes: int, name: str
    ) -> list[Shares]:
        """The distribution of hidden states at each of `steps`, from fresh episodes."""
        counts, seed = [Counter[int]() for _ in steps], self.seed.child(name, steps.start)
        for batch in self.sampler.stream(player, episodes, seed, steps=steps, hidden_states=True):
            assert batch.hidden_states is not None
            for count, states, alive in zip(counts, batch.hidden_states, batch.alive, strict=False):
                count.update(states[alive].tolist())
        return [{state: n / episodes for state, n in sorted(count.items())} for count in counts]


@dataclass(frozen=True)
class Findings:
    """Empty where an assessment does not apply."""

    summary: dict[str, Any] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    """Messages for the user, such as why a result is missing."""
    warnings: list[str] = field(default_factory=list)
