"""Model-predictive control (MPC): plan to the end, fly one slot, and plan again."""
