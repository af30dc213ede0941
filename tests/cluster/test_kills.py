"""A few of the kills of experiments/kill_and_resume.py."""

import random

import pytest

from experiments.kill_and_resume import Trials


@pytest.mark.parametrize(("job", "actors"), [("linf", 1), ("codex", 0), ("codex_w", 0)])
def test_a_killed_run_resumes_to_the_undisturbed_result(job, actors, tmp_path):
    trials = Trials(job, tmp_path, wandb="disabled")
    logged, is_same = trials.kill_and_resume(random.Random(1), actors)
    assert 0 < logged <= trials.rounds
    assert is_same
