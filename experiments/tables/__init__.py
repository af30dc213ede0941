"""The tables of the docs and the README, as `results/` gives them."""

import re
from pathlib import Path

from experiments.tables import guides, paper

ROOT = Path(__file__).parents[2]
CURVES = ROOT / "docs/images/curves.png"
BLOCK = re.compile(r"(<!-- experiments/tables: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)


def pages() -> dict[Path, str]:
    """Each page, as it should be."""
    return {
        page: BLOCK.sub(_filled, page.read_text("utf-8"))
        for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    }


def _filled(block: re.Match[str]) -> str:
    """A block names the function of `guides` or `paper` that makes its table."""
    opening, name, end = block.groups()
    make = (vars(guides) | vars(paper))[name.replace(" ", "_")]
    return f"{opening}\n{make()}\n{end}"
