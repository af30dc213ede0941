"""Algorithm 1 with no cells: its reward is a learned density ratio."""
