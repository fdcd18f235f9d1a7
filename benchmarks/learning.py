"""What each part of `generalist` gives, and what it earns after 5, 15 and 60 minutes of training.

Give it a folder. It trains the agents that aren't there yet, which takes about an hour in all.
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO

import agents
import uav_bench
from agents.loading import AgentSource
from benchmarks.measure import interval
from uav_bench.runs.methods import AgentMethod

TRAIN = [sys.executable, str(Path(__file__).parents[1] / "train.py"), "--scenario", "random-wide"]
MINUTES = 5, 15, 60
PART_STEPS = 5_000_000  # More than the full agent gets in 5 minutes.


def train_full(folder: Path) -> None:
    """Keep a copy of the best checkpoint at each of MINUTES, or at the end if that comes first."""
    began = time.monotonic()
    run = folder / "full"
    with subprocess.Popen([*TRAIN, "--out", run]) as process:
        for minutes in MINUTES:
            while process.poll() is None and time.monotonic() < began + 60 * minutes:
                time.sleep(1)
            copy = folder / f"{minutes}-minutes"
            copy.mkdir()
            for name in ("agent.json", "best.safetensors"):
                shutil.copy(run / name, copy)


def train_stock(path: Path) -> None:
    """With the settings of the example in docs/how-to/train.md."""
    torch.set_num_threads(1)
    env = agents.SB3VecEnv("random-wide", num_envs=128, seed=2**62)
    model = PPO("MlpPolicy", env, n_steps=50, batch_size=800, gamma=1.0, gae_lambda=0.9, seed=0)
    model.learn(PART_STEPS).save(path)


def trained(folder: Path) -> dict[str, object]:
    stock = folder / "stock.zip"
    plain = folder / "no-plan-values"
    if not (folder / "full").exists():
        train_full(folder)
    if not plain.exists():
        options = ["--steps", str(PART_STEPS), "--set", "plan_values=false", "--out", plain]
        subprocess.run([*TRAIN, *options], check=True)
    if not stock.exists():
        train_stock(stock)
    rows = {"max_users": 50, "max_zones": 16}
    return {
        "stock PPO": AgentMethod(AgentSource.of(stock, True, None, rows)),
        "no plan values": plain,
        **{f"{minutes} minutes": folder / f"{minutes}-minutes" for minutes in MINUTES},
    }


if __name__ == "__main__":
    methods = {name: name for name in ("greedy", "dc", "mpc")} | trained(Path(sys.argv[1]))
    rows = uav_bench.compare(methods, "random-wide", episodes=100, seed=1000, jobs=2).rows
    shares = {
        name: np.array([row["share_of_best"] or 0.0 for row in rows if row["method"] == name])
        for name in methods
    }
    print("method | share | minus greedy | legal")
    for name, share in shares.items():
        lead = interval(share - shares["greedy"], "+.4f")
        print(name, interval(share), lead, f"{np.mean(share > 0):.0%}", sep=" | ")
