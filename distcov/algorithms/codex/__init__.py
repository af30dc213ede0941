"""CODEX and CODEX.R: collect, fit a model, plan covers in it, and repeat."""
