"""Training with Stable-Baselines3, which needs the `rl` extra."""
