"""Run folders written by hand, in the runner's format."""

import json

import numpy as np

from distcov.charts import Axis, Cloud, Gallery, Heatmap, Map, Picture
from distcov.charts.frames import clip, still


def heatmap(title="Occupancy of the cover", values=((0.5, 0.0), (0.1, 0.4))):
    return Heatmap(
        title=title,
        x=Axis(label="position", low=-1.2, high=0.6),
        y=Axis(label="velocity", low=-0.07, high=0.07),
        values=values,
        value_label="share of visits",
        marks={"start": (-0.5, 0), "goal": (0.5, 0)},
    )


def pictures(text="text"):
    """A map, frames and clips, with `text` wherever they have any."""
    frames = [np.full((8, 8, 3), shade, np.uint8) for shade in (0, 200)]
    cloud = Cloud(label=text, points=[(0, 0, 0), (1, 2, 3)], marks={"mark": (1, 2)})
    return [
        Map(title="Map", caption=text, x_label=text, y_label="y", clouds=[cloud, cloud]),
        Gallery(title="Frames", pictures=[Picture.of(text, still(frame)) for frame in frames]),
        Gallery(title="Clips", pictures=[Picture.of(text, clip(frames))] * 2),
    ]


def save_run(folder, cells=(10, 20, 30), config=None, summary=None, charts=None, episodes=100):
    config = {"out": str(folder), "seed": 0, "env": {"id": "Car-v0"}} | (config or {})
    rows = [
        {"round": i, "episodes": episodes * i, "states_visited": count, "time/learn": 0.5}
        for i, count in enumerate(cells, start=1)
    ]
    summary = {
        "status": "finished",
        "env": config["env"]["id"],
        "episodes": episodes * len(cells),
        "env_steps": 12_345,
        "evaluation_episodes": 50,
        "seconds": 2.5,
        "members": len(cells),
        "states_visited": cells[-1],
        "uniform": {"states_visited": 7},
    } | (summary or {})
    charts = [heatmap(), heatmap("Occupancy of uniform play")] if charts is None else charts
    folder.mkdir(parents=True)
    (folder / "config.yaml").write_text(json.dumps(config))
    (folder / "metrics.jsonl").write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    (folder / "summary.json").write_text(json.dumps(summary))
    (folder / "charts.json").write_text(json.dumps([chart.model_dump() for chart in charts]))
    return folder
