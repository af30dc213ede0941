"""Gymnasium environments with every common kind of space, for the timings beside this file."""

ENVIRONMENTS = (
    "CartPole-v1",
    "Acrobot-v1",
    "MountainCar-v0",
    "MountainCarContinuous-v0",
    "Pendulum-v1",
    "FrozenLake-v1",
    "CliffWalking-v1",
    "Taxi-v3",
    "Blackjack-v1",
    "MiniGrid-FourRooms-v0",
    "PointMaze_Medium-v3",
    "HalfCheetah-v5",
)
