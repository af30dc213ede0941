import re
import runpy
from functools import partial
from pathlib import Path

import pytest

import distcov

EXAMPLES = Path(__file__).parents[1] / "examples"
ENDINGS = {
    "compare_with_uniform_play": "The most cells are those of default",
    "explore_a_maze": r"It spends [34]\d of 50 steps in \(3, 0\)",
    "export_a_dataset": "The dataset has 44 pairs",  # 11 squares are neither hole nor goal
    "start_where_a_cover_leads": "Episodes start in 9 squares",
    "your_own_environment": "It climbs to stair 12",
}


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_shows_what_it_is_meant_to(script, tmp_path, monkeypatch, capsys, no_report):
    """In this process and without W&B, which changes no result."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(distcov, "run", partial(distcov.run, actors=0, wandb="disabled"))
    monkeypatch.setattr(distcov, "sweep", partial(distcov.sweep, parallel=0, wandb="disabled"))
    runpy.run_path(str(script), run_name="__main__")
    assert re.match(ENDINGS[script.stem], capsys.readouterr().out.splitlines()[-1])
