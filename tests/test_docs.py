import re
from importlib.util import find_spec
from pathlib import Path

import pytest

from experiments import tables
from experiments.tables import curves
from tests import config_reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_readmes_example_runs(tmp_path, monkeypatch, ray_session):
    (example,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(encoding="utf-8"), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_MODE", "disabled")
    names = {}
    exec(example, names)
    summary = names["result"].summary
    assert summary["states_visited"] > 1.5 * summary["uniform"]["states_visited"]
    assert names["action"] in names["env"].action_space


def test_the_config_reference_is_up_to_date():
    assert config_reference.PAGE.read_text(encoding="utf-8") == config_reference.page()


def test_the_tables_agree_with_the_recorded_results():
    stale = [page for page, text in tables.pages().items() if page.read_text("utf-8") != text]
    assert not stale, "run python -m experiments.tables"


def test_the_learning_curves_are_drawn_from_the_recorded_results():
    assert curves.drawn_in(tables.CURVES) == curves.recorded(), "run python -m experiments.tables"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_experiments_that_pages_and_scripts_name_exist():
    text = "\n".join(
        file.read_text("utf-8") for file in [*PAGES, *ROOT.glob("experiments/**/*.py")]
    )
    files = re.findall(r"experiments/[\w/]+\.(?:py|yaml)", text)
    modules = re.findall(r"(?:from|-m) (experiments[\w.]+)", text)
    assert [name for name in files if not (ROOT / name).exists()] == []
    assert [name for name in modules if not find_spec(name)] == []
