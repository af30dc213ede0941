"""The cover loop, and the algorithms that run it with different rewards."""
