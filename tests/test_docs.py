import re
from pathlib import Path

import pytest

from experiments import tables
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
