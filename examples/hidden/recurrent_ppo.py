"""Train sb3-contrib's RecurrentPPO on `random-city-hidden`. It needs the `recurrent` extra.

python examples/hidden/recurrent_ppo.py lstm.zip
python evaluate.py --scenario random-city-hidden --episodes 20 --agent lstm.zip --trust-pickle
"""

import argparse
from pathlib import Path

from sb3_contrib import RecurrentPPO
from stable_baselines3.common.vec_env import VecNormalize

import agents

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("file", type=Path, help="the zip to write")
parser.add_argument("--steps", type=float, default=1e6, help="environment steps (default: 1e6)")
args = parser.parse_args()
if args.file.exists():
    parser.error(f"{args.file} exists already")

# Only rewards are normalised, so the model flies without any statistics.
envs = agents.SB3VecEnv("random-city-hidden", num_envs=64)
model = RecurrentPPO(
    "MlpLstmPolicy",
    VecNormalize(envs, norm_obs=False, gamma=0.97),
    learning_rate=lambda left: 1e-3 * left,
    n_steps=60,  # A rollout is then one whole episode in each env.
    batch_size=960,
    n_epochs=4,
    gamma=0.97,
    gae_lambda=0.9,
    policy_kwargs={"lstm_hidden_size": 64, "log_std_init": -0.7},
    seed=0,
)
model.learn(int(args.steps)).save(args.file)
