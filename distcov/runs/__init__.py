"""The wiring of `run`, `resume`, `check`, `solve`, `export` and `sweep`."""
