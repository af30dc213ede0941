"""Playing an algorithm's rounds within the budget, with a checkpoint and metrics for each."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from distcov.algorithms.algorithm import Round
from distcov.data import Experience, Ledger
from distcov.policies import Cover, StepCovers
from distcov.reports.evaluation import measure
from distcov.reports.tally import Tally
from distcov.runs.capacity import idle_actors
from distcov.runs.review import RunReview, evaluation_seed
from distcov.sampling.sampler import BudgetSpent, Sampler
from distcov.sampling.spending import play
from distcov.sampling.workers import Workers
from distcov.seeds import Seed
from distcov.setup.budget import MAX_ROUNDS
from distcov.setup.resolve import Setup
from distcov.storage.folder import Checkpoint, RunFolder
from distcov.variables import reveal

IDLE_AFTER = 3
"""By this round an algorithm has made each kind of request that it will make."""


class RoundLoop:
    """Goes on from `checkpoint`, which then follows what is saved in the folder."""

    def __init__(
        self,
        setup: Setup,
        folder: RunFolder,
        checkpoint: Checkpoint,
        review: RunReview,
        began: float,
    ) -> None:
        """`began` is the `perf_counter` reading from which the run's seconds are counted."""
        self.setup, self.folder, self.checkpoint, self.review = setup, folder, checkpoint, review
        self.config, self._began = setup.config, began
        self.experience = self._open_experience()
        watch = partial(review.watch, setup)
        self.tally = Tally(self.experience, setup.problem.cells, watch) if self.experience else None

    def rows(self, workers: Workers) -> Iterator[dict[str, Any]]:
        """Play and save each further round, and yield its row of metrics."""
        problem, before = self.setup.problem, self.checkpoint
        sampler = Sampler(self.setup.environment, problem.horizon, workers)
        evaluator = Sampler(self.setup.environment, problem.horizon, workers)
        sampler.usage = before.learning if before.rounds else self.setup.pilot
        sampler.budget, sampler.experience = self.config.steps, self.experience
        evaluator.usage = before.evaluation

        began = time.perf_counter()
        state = before.last.state if before.last else None
        if self.setup.round_steps:
            problem = replace(problem, rounds=MAX_ROUNDS)
        algorithm = reveal(self.config.algorithm, "algorithm")
        records = self._within_budget(algorithm.run(problem, sampler, state), sampler)
        for number, record in enumerate(records, start=before.rounds + 1):
            last = self.setup.is_last(number, sampler.remaining)
            if last and problem.plays_episodes and not self.config.algorithm.is_extensible():
                self._spend_the_rest(sampler, record.cover)
            learned, seed = time.perf_counter(), evaluation_seed(self.setup).child(number)
            occupancy, figures = measure(self.setup, record.cover, number, evaluator, seed, last)
            now = Checkpoint(
                rounds=number,
                last=record,
                learning=sampler.usage,
                evaluation=evaluator.usage,
                seconds=time.perf_counter() - self._began,
                occupancy=occupancy or before.occupancy,
                measures=figures or before.measures,
                experience=self._commit(),
                start=self.setup.start,
            )
            waited = now.learning.seconds - before.learning.seconds
            steps = now.learning.env_steps - before.learning.env_steps
            row = {
                "round": number,
                **totals(now),
                **figures,
                **(self.tally.figures() if self.tally else {}),
                **{key: value for key, value in record.metrics.items() if math.isfinite(value)},
                "steps_per_second": steps / max(learned - began, 1e-9),
                "time/collect": waited,
                "time/learn": learned - began - waited,
                "time/evaluate": time.perf_counter() - learned,
            }
            if number == min(IDLE_AFTER, self.config.algorithm.records(self.setup.problem)):
                self.review.notice(idle_actors(*sampler.busiest, getattr(workers, "size", 1)))
            self.folder.save(now, row)
            self.checkpoint = now
            yield row
            before, began = now, time.perf_counter()

    def _within_budget(self, records: Iterator[Round], sampler: Sampler) -> Iterator[Round]:
        """`records`, numbered for the experience, until the algorithm would overrun the budget."""
        open_ended, is_last = self.setup.round_steps, self.setup.is_last
        try:
            while not (open_ended and is_last(self.checkpoint.rounds, sampler.remaining)):
                if sampler.experience:
                    sampler.experience.round = self.checkpoint.rounds + 1
                if (record := next(records, None)) is None:
                    return
                yield record
        except BudgetSpent as error:
            if not self.checkpoint.last or isinstance(self.checkpoint.last.cover, StepCovers):
                raise
            ledger = self._commit()
            self.checkpoint = replace(self.checkpoint, learning=sampler.usage, experience=ledger)
            self.folder.save_checkpoint(self.checkpoint)
            self.review.notice(f"The run ends after round {self.checkpoint.rounds}: {error}.")

    def _spend_the_rest(self, sampler: Sampler, cover: Cover | StepCovers) -> None:
        """Play the cover for what is left of the budget, since it was sized for the worst case."""
        if not (sampler.budget and sampler.remaining):
            return
        left = f"The cover is finished with {sampler.remaining:,} steps of the budget left"
        if sampler.experience:
            self.review.display.note(f"{left}. It plays those for the experience.")
            seed = self.setup.problem.seed.child("rest")
            play(sampler, cover.at(None), int(sampler.remaining), seed)
        else:
            self.review.notice(f"{left}. With --experience=on it would play those, and keep them.")

    def _commit(self) -> Ledger | None:
        return self.experience.commit() if self.experience else None

    def _open_experience(self) -> Experience | None:
        """The store as the checkpoint left it. A new one begins with the probes and the pilot."""
        settings, problem = self.config.experience, self.setup.problem
        ledger = self.checkpoint.experience
        if settings.mode == "off" and not self.config.algorithm.reads_experience:
            return None
        experience = Experience(
            ledger or Ledger(problem.spaces, problem.horizon),
            self.folder.pieces(ledger, private=settings.mode == "off"),
            settings.max_bytes,
            Seed(self.config.seed).child("experience"),
        )
        for piece in () if ledger else self.setup.pilot_pieces:
            experience.add(piece)
        return experience


def totals(checkpoint: Checkpoint) -> dict[str, Any]:
    """The running figures that a row of metrics and the summary share."""
    return {
        "episodes": checkpoint.learning.episodes,
        "env_steps": checkpoint.learning.env_steps,
        "evaluation_episodes": checkpoint.evaluation.episodes,
        "seconds": checkpoint.seconds,
        "members": checkpoint.last.cover.members if checkpoint.last else 0,
    }
