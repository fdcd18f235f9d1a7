"""Plan flights and score them. See `python evaluate.py --help`."""

import sys

from uav_bench import evaluate_command

if __name__ == "__main__":
    sys.exit(evaluate_command())
