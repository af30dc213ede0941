# A generated maze of 10 × 10 squares, explored with landmarks.
env: distcov/Maze-v0
steps: 100000
algorithm: codex_landmarks
evaluation:
  episodes: 2000
