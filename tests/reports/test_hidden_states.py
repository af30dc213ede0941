import json

import pytest

import distcov
from tests.small import Ladder

pytestmark = pytest.mark.draws

LOCAL = {"actors": 0, "wandb": "disabled", "quiet": True}


def test_uniform_play_on_the_ladder_reaches_each_rung_as_often_as_it_should(tmp_path):
    result = distcov.run(
        env=Ladder,
        algorithm="uniform",
        horizon=4,
        rounds=1,
        out=tmp_path,
        **LOCAL,
        evaluation={"episodes": 4000},
    )
    found = result.summary["hidden_states"]
    assert (found["step"], found["states"]) == (3, [0, 10, 20])  # the eighth that climbed off ended
    assert found["cover"] == pytest.approx([1 / 2, 1 / 4, 1 / 8], abs=0.03)


def test_a_block_mdp_gets_heatmaps_and_its_weights_are_checked_against_its_table(tmp_path):
    env = {"id": "distcov/BlockMDP-v0", "kwargs": {"latent_states": 8, "block": 2}}
    algorithm = {"name": "codex_w", "episodes": 10_000}
    result = distcov.run(env=env, algorithm=algorithm, horizon=3, rounds=3, out=tmp_path, **LOCAL)
    assert 0 < result.summary["weight_error"] < 0.01
    charts = {chart["title"]: chart for chart in json.loads((tmp_path / "charts.json").read_text())}
    assert "table" in charts["Learned weights"]["caption"]
    by_step = charts["Hidden states of the cover"]["values"]
    assert [sum(step) for step in by_step] == pytest.approx([1, 1, 1])
