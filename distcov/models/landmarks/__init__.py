"""Landmarks: cells that grow with the data, and a sparse table of the moves between them."""
