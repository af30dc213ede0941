"""What several methods fit to data: dynamics, embeddings of images, landmarks and values."""
