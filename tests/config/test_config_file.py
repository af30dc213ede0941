import json

import pytest

from distcov.config.files import read_config
from distcov.config.flags import read_value
from distcov.config.yaml_text import dump_config
from distcov.errors import InputError

CLEAN = """\
# Zoë's run – costs 5 €
out: runs/café
epsilon: 0.0001
rounds: 1000
env:
  id: FrozenLake-v1
  kwargs: {is_slippery: true, desc: null}
cells:
  bins: [48, 44]
"""
VALUES = {
    "out": "runs/café",
    "epsilon": 1e-4,
    "rounds": 1000,
    "env": {"id": "FrozenLake-v1", "kwargs": {"is_slippery": True, "desc": None}},
    "cells": {"bins": [48, 44]},
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "my run.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_config(path)

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings_and_line_ends(read, encoding, newline):
    config = read(CLEAN.replace("\n", newline).encode(encoding))
    assert config.values == VALUES
    assert (config.lines["rounds"], config.lines["env.kwargs.desc"]) == (4, 7)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.0001", "1e-4"),
        ("0.0001", "1E-04"),
        ("0.0001", ".0001"),
        ("0.0001", "!!float 1e-4"),
        ("1000", "1_000"),
        ("1000", "01000"),
        ("1000", "  +1000   # a comment"),
        ("1000", "1000\t"),
        ("rounds:", "rounds  :"),
        ("true", "True"),
        ("true", "TRUE"),
        ("null", "None"),
        ("null", "~"),
        ("[48, 44]", "[48,44,]"),
        ("[48, 44]", "!!python/tuple [48, 44]"),
        ("out:", "---\nout:"),
        ("44]", "44]\n---"),
        ("  id:", "\u00a0\u00a0id:"),
        ("  id: FrozenLake-v1", "  <<: {id: FrozenLake-v1, kwargs: overridden}"),
    ],
)
def test_spellings(read, old, new):
    assert read(CLEAN.replace(old, new)).values == VALUES


@pytest.mark.parametrize("style", [{}, {"indent": "\t"}, {"separators": (",", ":")}], ids=str)
def test_json(read, style):
    values = {**VALUES, "small": 1e-05, "note": "🚗 a/b"}
    assert read(json.dumps(values, **style)).values == values


def test_another_encoding_may_be_in_a_comment_and_is_refused_in_a_value(read):
    assert read(CLEAN.replace("café", "cafe").encode("cp1252")).values["out"] == "runs/cafe"
    with pytest.raises(InputError, match="line 2: this is not UTF-8"):
        read(CLEAN.encode("cp1252"))


def test_a_code_fence_and_a_comment_around_json(read):
    assert read(f"```json\n// mine\n{json.dumps(VALUES)}\n```").values == VALUES


def test_home_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "a.yaml").write_text("seed: 1")
    assert read_config("~/a.yaml").values == {"seed": 1}


def test_words_that_older_yaml_would_change_stay_text(read):
    values = read("a: off\nb: no\nc: 2024-01-02\nd: 1:30\ne: 'true'\nf: none").values
    assert list(values.values()) == ["off", "no", "2024-01-02", "1:30", "true", "none"]


def test_names_below_kwargs_keep_their_case(read):
    values = read("env:\n  kwargs: {g: &x [1], G: *x, 3: 4}").values["env"]["kwargs"]
    assert values == {"g": [1], "G": [1], 3: 4}


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 30))
MERGES = "".join(f", &a{i} {{<<: [{f'*a{i - 1}, ' * 9}]}}" for i in range(1, 12))
MERGE_BOMB = f"<<: [&a0 {{x: 1}}{MERGES}]"
DEEP_ALIASES = "a0: &a0 [x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 99))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed: 1\nrounds: 2\nseed: 3", "line 3: duplicate key 'seed', first given on line 1"),
        ("seed: 1\nSeed: 3", "line 2: duplicate key 'Seed'"),
        ('{"seed": 1,\n "seed": 2}', "line 2: duplicate key"),
        ("env:\n\tid: x", "line 2: .* tab"),
        ("env:\n  id: x\n\tkwargs: {}", "line 3: .* tab"),
        ("seed: 1\nepsilon: 0,01", "line 2: 0,01 has a comma"),
        ("planner: {lr: 0,01}", "line 1: 0,01 has a comma"),
        ("cells:\n  low: [0,5, 1,5]", "line 2: 0,5 has a comma"),
        ("", "holds no settings"),
        ("# nothing\n", "holds no settings"),
        ("\n- a", "holds no settings"),
        ("seed = 1", "`key: value`"),
        ("a: 1\n---\nb: 2", "line 2: a second document"),
        ("seed: 1\n  rounds: 2", "line 2: .*indentation"),
        ("a: [1, 2\nb: 3", "line 2: .*from line 1"),
        ('out: "C:\\Users\\me"', "line 1: .*single quotes"),
        ("a: !!python/object/apply:os.getcwd []", "line 1: the tag"),
        ("a: &a [*a]", "line 1: .*nested more than 32"),
        ("a: 1\nb: \x07", "line 2: the control character"),
        (b"a: 1\nb: \x81\x8d", "line 2: this is not UTF-8"),
        pytest.param("a: " + "[" * 50_000, "line 1: .*nested more than 32", id="deep"),
        pytest.param(DEEP_ALIASES, "nested more than 32", id="deep aliases"),
        pytest.param(BOMB, "line 15: .*more than 100,000 values", id="aliases"),
        pytest.param(MERGE_BOMB, "more than 100,000 values", id="merges"),
        pytest.param(f"a: &a {'x' * 20_000}\nb: [{'*a,' * 600}]", "line 2: .*100,000", id="text"),
        pytest.param("#" * 300_000, "larger than a config file may be", id="large"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_the_line_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"my run.yaml.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-05", 1e-5),
        ("False", False),
        ("None", None),
        ("[64, 64]", [64, 64]),
        ("(64, 64)", [64, 64]),
        ("[0,5]", [0, 5]),
        ("[-1,0,1]", [-1, 0, 1]),
        ("{'a': None, 'b': [True]}", {"a": None, "b": [True]}),
        ("'12'", "12"),
        (" 12 ", 12),
        ("~/my runs/#1: *best*", "~/my runs/#1: *best*"),
        ("(old) runs", "(old) runs"),
        ("maze.py:Maze", "maze.py:Maze"),
    ],
)
def test_flag_values(text, value):
    assert read_value(text) == value
    assert type(read_value(text)) is type(value)


@pytest.mark.parametrize("text", ["0,5", "[1, 2", "{a: 1, a: 2}"])
def test_bad_flag_values(text):
    with pytest.raises(InputError, match="cannot read the value"):
        read_value(text)


def test_what_is_dumped_reads_back_the_same(read):
    words = [
        "None",
        "TRUE",
        "1_000",
        "1e-4",
        "0,5",
        "",
        " a ",
        "a: b #c",
        "~",
        "é\n\t\\\u00a0",
        "<<",
        "a:",
        "a\u00a0b\tc",
        "Infinity",
        "// a",
    ]
    values = {
        **VALUES,
        "words": words,
        "long": "a  b " * 60,
        "numbers": [1e-05, 1e22, -0.1, 10**20, float("inf"), 2.0],
        "kwargs": {
            **dict.fromkeys(["None", "1", "<<", "a b", "//"], 1),
            2: {},
            "list": [[], {"a": 1}],
        },
    }
    assert repr(read(dump_config(values)).values) == repr(values)
