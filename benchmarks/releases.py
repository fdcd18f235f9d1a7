"""Running Python in this checkout or in an earlier commit, each with its own compiled kernels."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
LATEST = "6cda5c9"


def tree_of(commit: str) -> Path:
    """That commit's files. They are kept, and with them its compiled kernels."""
    folder = ROOT / "__pycache__" / "releases" / commit
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def python_in(tree: Path, *words: object, cache: str = "", **options: Any) -> subprocess.Popen:
    """Start Python on `tree`'s packages. Compiled kernels are kept in `cache`, or in the tree."""
    variables = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": cache}
    command = [sys.executable, *map(str, words)]
    return subprocess.Popen(command, cwd=tree, env=variables, text=True, **options)
