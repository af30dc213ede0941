"""A model for any observation space: landmarks from the data, and a sparse table over them."""
