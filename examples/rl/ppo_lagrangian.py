"""PPO-Lagrangian learns to keep out of the zones by itself: python ppo_lagrangian.py [STEPS]

The shield only gets the UAV home. PPO maximises the reward less λ times the cost, and dual ascent
raises λ for as long as more flights break a rule than are allowed to.
"""

import sys

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper

import agents
import uav_bench

STEPS = int(float(sys.argv[1])) if len(sys.argv) > 1 else 8_000_000
ALLOWED = 0.03  # The share of illegal flights in training, where the actions are noisy.
DUAL_STEP = 0.1


class Lagrangian(VecEnvWrapper):
    multiplier = 0.5

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        info = self.venv.last_info
        # Each violation counts, and the depth in a zone shows which way is out.
        costs = info["cost"] + info["costs"]["zone"] / 50
        if dones.any():
            excess = np.mean(~info["legal"][dones]) - ALLOWED
            self.multiplier = max(0.0, self.multiplier + DUAL_STEP * excess)
        # All episodes are as long, so centring the rewards changes no policy's rank.
        return observations, 0.5 * (rewards - 0.5 - self.multiplier * costs), dones, infos


torch.set_num_threads(1)
env = Lagrangian(agents.SB3VecEnv("random", 512, seed=0, shield="arrival", penalties=False))
network = {
    "features_extractor_class": agents.SetEncoder,
    "features_extractor_kwargs": {"user_rows": 5},
    "net_arch": [128, 128],
    "activation_fn": torch.nn.ReLU,
    "log_std_init": -1.0,
}
updates = {"n_steps": 50, "batch_size": 1600, "n_epochs": 2, "gamma": 1.0, "gae_lambda": 0.9}
model = PPO(
    "MlpPolicy", env, lambda left: 1e-3 * max(left, 0.02), policy_kwargs=network, seed=0, **updates
)
model.learn(STEPS).save("ppo-lagrangian.zip")

agent = agents.load_agent("ppo-lagrangian.zip", trust_pickle=True, shield="arrival")
episodes = 100 if STEPS > 1e6 else 2
board = uav_bench.compare({"PPO-Lagrangian": agent}, "random", episodes=episodes, seed=1000)
shares = [row["share_of_best"] for row in board.rows if row["status"] == "feasible"]
print(board)
print(f"λ is {env.multiplier:.2f}. The {len(shares)} legal flights get {np.mean(shares or 0):.3f}.")
