"""Draws the README's picture from a run folder.

distcov run mountaincar --cells.bins=[48,44] --out=runs/fine
python experiments/readme_picture.py runs/fine
"""

import sys
from pathlib import Path

from paper.studies import draw
from pydantic import TypeAdapter

from distcov.charts import Chart, on_one_scale

if __name__ == "__main__":
    charts = TypeAdapter(list[Chart]).validate_json(Path(sys.argv[1], "charts.json").read_bytes())
    draw(on_one_scale(charts[:2]), Path("docs/images/mountaincar.png"), columns=2)
