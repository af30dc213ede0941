import pytest

from distcov import InputError
from distcov.config.flags import parse_flags
from distcov.config.layers import PRESETS, load_config
from distcov.config.yaml_text import dump_config
from distcov.setup.resolve import set_up


def from_flags(source, *words):
    return load_config(source, parse_flags(words))


@pytest.mark.parametrize("preset", PRESETS)
def test_a_resolved_config_gives_the_same_run_again(preset, tmp_path):
    resolved = set_up(load_config(preset, {})).config
    (tmp_path / "config.yaml").write_text(dump_config(resolved.values()), encoding="utf-8")
    assert set_up(load_config(tmp_path / "config.yaml", {})).config == resolved


def test_flags_beat_the_file_and_the_file_beats_the_preset(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("preset: mountaincar\nseed: 3\nrounds: 5\nplanner.epochs: 7\n")
    config = from_flags(file, "--seed", "4", "--cells.bins=[48, 44]", "--planner.clip=1e-01")
    assert (config.horizon, config.rounds, config.seed) == (200, 5, 4)
    assert (config.cells.bins, config.planner.epochs, config.planner.clip) == ((48, 44), 7, 0.1)


def test_names_are_read_in_any_case_but_an_environments_arguments_keep_theirs():
    config = from_flags(
        " MountainCar", "--Planner=PPO", "--planner.Warm-Start=False", "--env.kwargs.Mass=2"
    )
    assert (config.planner.warm_start, config.env.kwargs) == (False, {"Mass": 2})


@pytest.mark.parametrize("name", ["007", "1e-4", "true", "a: b", "[x"])
def test_a_folders_name_stays_text(name):
    assert from_flags("mountaincar", f"--out={name}").out == name


def test_naming_another_part_drops_the_settings_of_the_old_one(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text(
        "preset: mountaincar\nenv: {kwargs: {a: 1}}\nplanner: {epochs: 7}\nalgorithm: {episodes: 9}"
    )
    same = from_flags(file, "--planner=ppo", "--algorithm=linf")
    assert (same.planner.epochs, same.algorithm.episodes) == (7, 9)
    other = from_flags(file, "--env=Acrobot-v1", "--planner=rllib", "--algorithm=uniform")
    assert (other.env.kwargs, other.cells.bins, other.planner.name) == ({}, None, "rllib")


@pytest.mark.parametrize(
    ("words", "algorithm"),
    [
        ("--env=CartPole-v1", "codex_landmarks"),
        ("--env=CartPole-v1 --rounds=5", "codex_landmarks"),
        ("--env=Acrobot-v1 --horizon=100 --rounds=5", "directions"),
        ("--env=Acrobot-v1 --horizon=100 --algorithm=linf_learned", "linf_learned"),
        ("--env=Acrobot-v1 --horizon=100 --algorithm=linf", "linf"),
        ("--env=Acrobot-v1 --horizon=100 --cells.bins=5", "directions"),
        ("--env=Acrobot-v1 --horizon=100 --epsilon=0.1", "directions"),
        ("--env=MiniGrid-Empty-5x5-v0 --horizon=20", "codex_landmarks"),
    ],
)
def test_the_default_algorithm_follows_the_observations(words, algorithm, tmp_path):
    config = set_up(from_flags(None, *words.split())).config
    (tmp_path / "config.yaml").write_text(dump_config(config.values()), encoding="utf-8")
    again = set_up(load_config(tmp_path / "config.yaml", {})).config
    assert config.algorithm.name == again.algorithm.name == algorithm
    assert getattr(config.planner, "episodic", True) == (algorithm != "linf_learned")


def test_settings_without_a_planners_name_go_to_the_planner_that_has_them():
    words = "--env=CartPole-v1", "--algorithm=pushforward", "--planner.iterations=4"
    assert from_flags(None, *words).planner.name == "ppo"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--round=3"], "unknown setting 'round'. Did you mean 'rounds'"),
        (["--planner.iteration=3"], "Did you mean 'planner.iterations'"),
        (["--cells.bin=3"], "Did you mean 'cells.bins'"),
        (["--algorithm=lin"], "unknown algorithm 'lin'. Did you mean 'linf'"),
        (["--planner=pop"], "Did you mean 'ppo'"),
        (["--env=Acrobat-v1"], "Did you mean 'Acrobot-v1'"),
        (["--rounds=0"], "rounds is 0, but should be greater than or equal to 1"),
        (["--rounds=true"], "rounds is True, but should be a number"),
        (["--epsilon=.nan"], "epsilon is nan"),
        (["--epsilon=0,1"], "0,1"),
        (["--wandb.mode=of"], "wandb.mode is 'of', but should be 'auto'"),
        (["--planner.hidden=[0]"], "planner.hidden is 0"),
        (["--algorithm=3"], "algorithm is 3"),
        (["--planner=[ppo]"], "planner is ['ppo']"),
        (["--planner.batch_steps=1e12"], "GiB"),
        (["--env=__main__:Mine"], "Mine was defined in a script or notebook"),
        (["--cells.dimensions=arm"], "an observation has no fields. Its columns are 0 to 1"),
        (["--seed"], "--seed needs a value"),
        (["stray"], "unexpected argument 'stray'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(words, message):
    with pytest.raises(InputError) as refusal:
        set_up(from_flags("mountaincar", *words))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("env: Acrobot-v1\nplanner:\n  epoch: 3\n", "line 3: unknown setting 'planner.epoch'"),
        ("env: Acrobot-v1\n\nSeed: -1\n", "line 3: seed is -1"),
        ("env: Acrobot-v1\nalgorithm: lin\n", "line 2: unknown algorithm"),
        ("seed: 1\nevn: Acrobot-v1\n", "line 2: unknown setting 'evn'. Did you mean 'env'"),
        ("seed: 1\npreset: mountain\n", "line 2: unknown preset"),
    ],
)
def test_an_error_in_a_file_names_the_file_and_the_line(tmp_path, text, message):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError) as refusal:
        load_config(tmp_path / "mine.yaml", {})
    assert f"mine.yaml, {message}" in str(refusal.value)


def test_a_source_that_is_not_there_is_named():
    with pytest.raises(InputError, match="Did you mean 'mountaincar'"):
        load_config("mountaincart", {})
    with pytest.raises(InputError, match=r"missing\.yaml"):
        load_config("missing.yaml", {})
    with pytest.raises(InputError, match="no environment"):
        load_config(None, {})


@pytest.mark.parametrize(
    "empty",
    [
        "wandb:",
        "cells:",
        "evaluation:",
        "experience:",
        "env:",
        "env: {kwargs: , wrappers: }",
        "wandb: {tags: }",
    ],
)
def test_an_empty_section_is_as_good_as_none(empty, tmp_path):
    (tmp_path / "run.yaml").write_text(f"preset: mountaincar\n{empty}\n")
    assert load_config(tmp_path / "run.yaml", {}) == load_config("mountaincar", {})


def test_an_empty_algorithm_or_planner_is_the_default(tmp_path):
    (tmp_path / "run.yaml").write_text("env: CartPole-v1\nalgorithm:\nplanner:\nwandb:\n")
    assert load_config(tmp_path / "run.yaml", {}) == load_config(None, {"env": "CartPole-v1"})
