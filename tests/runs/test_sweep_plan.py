from pathlib import Path

import pytest
from ruamel.yaml import YAML
from wandb.sdk.launch.sweeps.utils import create_sweep_command, create_sweep_command_args

from distcov.cli.commands import split_words
from distcov.config.layers import load_config
from distcov.errors import InputError
from distcov.runs.sweep.plan import plan_sweep

STUDY = """
preset: mountaincar
seeds: 2
variants:
  L1:
  Quick L1: {planner: {iterations: 1}}
grid:
  epsilon: [1e-2, 1e-3]
  cells: {bins: [[12, 11]]}
"""


@pytest.fixture
def study(tmp_path):
    (path := tmp_path / "study.yaml").write_text(STUDY)
    return path


def test_labels_that_differ_in_a_secret_are_numbered():
    grid = {"env.kwargs.token": ["x7f3a9", "y8e4b0"]}
    runs = plan_sweep("mountaincar", {"grid": grid}).runs
    assert [run.label for run in runs] == [f"env.kwargs.token=<hidden> ({n})" for n in (1, 2)]


def test_seeds_variants_and_grid_are_crossed(study):
    runs = plan_sweep(study, {"rounds": 3}).runs
    assert [(run.config.seed, run.config.epsilon) for run in runs] == [
        (seed, epsilon) for seed in (0, 1) for _ in range(2) for epsilon in (1e-2, 1e-3)
    ]
    assert [run.config.planner.iterations == 1 for run in runs[:4]] == [False, False, True, True]
    assert {run.config.rounds for run in runs} == {3}
    assert runs[-1].label == "Quick L1, epsilon=0.001, cells.bins=[12, 11]"
    assert runs[-1].name == "quick-l1-epsilon-0.001-cells.bins-12-11-seed1"


def test_a_flag_replaces_the_files_list(study):
    runs = plan_sweep(study, {"seed": 7, "grid.epsilon": [0.5]}).runs
    assert [(run.config.seed, run.config.epsilon) for run in runs] == [(7, 0.5)] * 2


def test_flags_beat_the_files_variants_but_not_their_own(study):
    runs = plan_sweep(study, {"planner.epochs": 5, "variants": {"a": {"planner.epochs": 1}}}).runs
    assert {run.config.planner.epochs for run in runs} == {1}
    with pytest.raises(InputError, match="same settings"):
        plan_sweep(study, {"planner.iterations": 5})


def test_any_names_get_safe_distinct_folders():
    variants = {name: {"rounds": i} for i, name in enumerate(["../A", "a", "Ψ"], start=1)}
    runs = plan_sweep("mountaincar", {"variants": variants}).runs
    assert [run.name for run in runs] == ["1-a-seed0", "2-a-seed0", "3-seed0"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"seeds": 0}, "one or more values for seed"),
        ({"seeds": [1, 1]}, "twice"),
        ({"seeds": [-1]}, "whole numbers"),
        ({"seeds": 10**9}, "the most is 10,000"),
        ({"grid": [1]}, "grid should"),
        ({"grid.epsilon": 0.1}, "list of one or more values for epsilon"),
        ({"grid.epsilon": [0.1, 7]}, "epsilon=7: epsilon is 7"),
        ({"grid.epsilom": [0.1]}, "Did you mean 'epsilon'"),
        ({"grid.out": ["a"]}, "same for a whole sweep"),
        ({"variants": ["linf"]}, "variants should"),
        ({"variants": {"a": {}, "b": {"rounds": 20}}}, "'a' and 'b' come to the same settings"),
        ({"parallel": -1}, "parallel is -1"),
    ],
)
def test_bad_sweeps_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        plan_sweep("mountaincar", settings)


def test_the_wandb_sweep_file_gives_commands_that_distcov_takes():
    file = YAML(typ="safe").load(Path(__file__).parents[2] / "experiments/studies/wandb_sweep.yaml")
    trial = {
        key: {"value": space["values"][-1] if "values" in space else space["min"]}
        for key, space in file["parameters"].items()
    }
    *command, _ = create_sweep_command(file["command"])
    assert command[1:3] == ["distcov", "run"]
    words = [*command[3:], *create_sweep_command_args({"args": trial})["args"]]
    config = load_config(*split_words(words))
    assert (config.epsilon, config.cells.bins) == (1e-6, (48, 44))
    assert (config.planner.hidden, config.planner.warm_start) == ((64, 64), False)
