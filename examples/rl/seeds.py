"""Stock PPO and DQN, three seeds each, trained on one list of layouts and scored on another.

python seeds.py [STEPS [LAYOUTS]]
"""

import sys

import torch
from stable_baselines3 import DQN, PPO

import agents
import uav_bench
import uav_env

STEPS = int(float(sys.argv[1])) if len(sys.argv) > 1 else 500_000
LAYOUTS = int(sys.argv[2]) if len(sys.argv) > 2 else 20
families = [uav_env.load_family("random").replace(users=users) for users in (2, 3, 4)]
training = [families[n % 3].draw(seed=1, episode=n) for n in range(5 * LAYOUTS)]
test = [families[n % 3].draw(seed=2, episode=n) for n in range(LAYOUTS)]
torch.set_num_threads(1)


def trained(name, seed):
    actions = "discrete" if name == "DQN" else "continuous"
    env = agents.SB3VecEnv(training, num_envs=32, seed=seed, actions=actions)
    if name == "DQN":
        model = DQN("MlpPolicy", env, 1e-3, batch_size=256, gamma=0.95, train_freq=1, seed=seed)
    else:
        model = PPO("MlpPolicy", env, 1e-3, n_steps=100, batch_size=400, gamma=0.95, seed=seed)
    model.learn(STEPS).save(f"{name}-{seed}.zip")
    return agents.load_agent(f"{name}-{seed}.zip", trust_pickle=True)


methods = {name: [trained(name, seed) for seed in range(3)] for name in ("PPO", "DQN")}
methods |= {"Random actions": "random-actions", "D.C. optimiser": "dc"}
columns = "share", "legal", "shielded"
print(uav_bench.compare(methods, test, baseline="Random actions", columns=columns, out="seeds"))
