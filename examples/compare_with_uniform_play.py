"""Runs the default and uniform play on two seeds each, and writes one report that compares them."""

import distcov

variants = {"default": {}, "uniform": {"algorithm": "uniform"}}
sweep = distcov.sweep(env="distcov/Maze-v0", steps=4000, rounds=8, seeds=2, variants=variants)

cells = {name: summary["cells_in_data"] for name, summary in sweep.summaries.items()}
print(f"The most cells are those of {max(cells, key=cells.get)}.")
