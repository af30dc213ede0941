"""Putting a cover to use: collecting its data, and learning any reward from that."""
