"""Policies, covers, and the format in which they are saved."""
