"""Train an agent. See `python train.py --help`."""

import sys

from uav_bench import train_command

if __name__ == "__main__":
    sys.exit(train_command())
