"""Representations: what counts as the same place, and how often the cover has been there."""
