"""A few of the kills of experiments/drills/kill_and_resume.py."""

import random

import pytest

from experiments.drills.kill_and_resume import Trials

SMALLER = {
    "linf": {"planner.iterations": 2},
    "codex_w": {"horizon": 3, "rounds": 2},
    "landmarks": {"steps": 4000, "experience.max_gb": 1e-4, "evaluation.episodes": 20},
}


@pytest.mark.slow
@pytest.mark.parametrize("job", ["linf", "codex", "codex_w", "landmarks"])
def test_a_killed_run_resumes_to_the_undisturbed_result(job, tmp_path, no_report):
    trials = Trials(job, tmp_path, wandb="disabled", **SMALLER.get(job, {}))
    logged, is_same = trials.kill_and_resume(random.Random(1), actors=0)
    assert 0 < logged <= trials.rounds
    assert is_same
