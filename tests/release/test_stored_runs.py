"""Runs that were saved by earlier versions. These folders are never made again."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import minari
import numpy as np
import pytest

import distcov
from tests.fixtures.make import BRIEF, actions, behaviour
from tests.small import experience_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED, SOLVED = (sorted(FIXTURES.glob(f"{kind}-*/*")) for kind in ("format", "solved"))


OTHERS = sorted(FIXTURES.glob("others-*"))


def label(path):
    return f"{path.parent.name}/{path.name}"


def test_there_are_stored_runs():
    assert len(STORED) >= 52
    assert len(SOLVED) >= 17


@pytest.mark.parametrize(
    "stored", sorted(path.parent for path in FIXTURES.glob("*/*/actions.json")), ids=label
)
def test_a_stored_policy_takes_the_actions_that_it_took(stored):
    expected = json.loads((stored / "actions.json").read_text())
    np.testing.assert_allclose(actions(stored), expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("stored", STORED, ids=label)
def test_a_stored_run_acts_as_it_did_and_can_be_resumed(stored, tmp_path, request):
    if stored.name not in ("stationary", "tables"):  # these two also draw their reports
        request.getfixturevalue("no_report")
    expected = json.loads((stored / "behaviour.json").read_text())
    np.testing.assert_allclose(behaviour(stored), expected, atol=1e-5)

    folder = shutil.copytree(stored, tmp_path / "run")
    before = (folder / "metrics.jsonl").read_text()
    summary = distcov.resume(folder, quiet=True).summary
    after = (folder / "metrics.jsonl").read_text()
    assert summary["status"] == "finished"
    assert after.startswith(before)
    assert len(after.splitlines()) == summary["rounds"] > 2
    if (stored / "experience").exists():
        assert len(experience_of(folder)) == summary["env_steps"]


@pytest.mark.slow
@pytest.mark.parametrize("stored", STORED, ids=label)
def test_a_stored_run_is_exported_and_solved(stored, tmp_path):
    path = distcov.export(stored, episodes=20, out=tmp_path / "data.npz", quiet=True)
    assert np.count_nonzero(np.load(path)["steps"] == 0) == 20

    quick = {
        "continuous": {"model": {"steps": 20}, "planner": {"iterations": 1, "batch_steps": 50}},
        "codex-neural": {"method": "heads", **BRIEF},
        "directions-continuous": {"method": "td3", **BRIEF},
        "directions-finite": {"method": "heads", **BRIEF},
        "marginals": BRIEF,
        "goals-continuous": {"method": "goals", **BRIEF},
        "goals-finite": {"method": "goals", **BRIEF},
        "images": {"method": "heads", **BRIEF},
    }
    kind = "images" if stored.name.startswith("images-") else stored.name
    solved = distcov.solve(
        stored,
        reward=lambda observations, actions, arrivals: np.arange(len(actions)) % 2,
        data=str(path),
        out=tmp_path / "solved",
        evaluation={"episodes": 3},
        quiet=True,
        **quick.get(kind, {}),
    )
    assert solved.summary["data_episodes"] == 20
    assert np.isfinite(solved.summary["mean_return"])


def test_a_run_of_format_1_says_that_it_has_no_experience(tmp_path, capsys, no_report):
    folder = shutil.copytree(STORED[0], tmp_path / "run")
    for _ in range(2):  # as it was stored, and once it has been resumed
        with pytest.raises(distcov.InputError, match="has no experience"):
            distcov.export(folder, source="experience", out=tmp_path / "data.npz")
        with pytest.raises(distcov.InputError, match="has no experience"):
            distcov.solve(folder, data=str(folder), out=tmp_path / "solved")
        assert distcov.resume(folder).summary["experience"] is None
    assert capsys.readouterr().out.count("This run has no experience") == 1


def test_a_new_process_knows_every_kind_of_policy():
    program = """
import sys, distcov
for folder in sys.argv[1:]:
    (distcov.load_policy if "solved-" in folder else distcov.load_cover)(folder)
"""
    subprocess.run([sys.executable, "-c", program, *STORED, *SOLVED], check=True)


@pytest.mark.parametrize("stored", sorted(FIXTURES.glob("others-*/*-v0")), ids=label)
def test_a_stored_dataset_replays_in_its_recovered_environment(stored):
    dataset = minari.MinariDataset(stored / "data")
    env, (saved,) = dataset.recover_environment(), dataset.storage.get_episode_metadata([0])
    env.reset(seed=int(saved["seed"]), options=saved.get("options"))
    seen = [env.step(action)[0] for action in dataset[0].actions]
    np.testing.assert_array_equal(seen, dataset[0].observations[1:])


@pytest.mark.parametrize("stored", OTHERS, ids=lambda path: path.name)
def test_a_stored_sweep_is_extended_and_a_stored_file_is_solved(stored, tmp_path):
    sweep = shutil.copytree(stored / "sweep", tmp_path / "sweep")
    summaries = distcov.resume(sweep, steps=120, quiet=True).summaries
    assert [each["env_steps"] for each in summaries.values()] == [120, 120]
    assert "max_gb: null" in (sweep / "seed0/config.yaml").read_text()

    run = FIXTURES / stored.name.replace("others", "format") / "stationary"
    solved = distcov.solve(run, data=stored / "stationary.npz", out=tmp_path / "out", quiet=True)
    assert solved.summary["data_episodes"] == 2


def test_stored_counts_of_a_bonus_load():
    assert distcov.BonusCounts.load(FIXTURES / "others-3").marginals.episodes == 5
