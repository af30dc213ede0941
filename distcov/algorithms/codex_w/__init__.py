"""CODEX.W: a cover for each step, from weight functions that are fitted to raw observations."""
