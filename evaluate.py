"""Plan flights and score them. See `python evaluate.py --help`."""

import sys

from uav_bench.evaluate import main

if __name__ == "__main__":
    sys.exit(main())
