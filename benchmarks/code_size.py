"""The source's length, and the lines that test a variant's flag outside that variant's own files.

python -m benchmarks.code_size [--list] [COMMIT ...]

The patterns hold every name that a flag has in any commit, so that renaming one hides nothing.
"""

import argparse
import ast
import re
import subprocess
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent
PACKAGES = ("uav_env", "planners", "agents", "uav_bench")
# For each variant: its flags, and the files that are its own.
VARIANTS = {
    "objective": (
        r"is_sum_rate|is_separable|needs_data|has_progress|SUM_RATE"
        r"|MAX_MIN|COLLECT|PROPORTIONAL_FAIR|(objective|utility)\.kind [=!i]|parts\.progress"
        r'|\.progress [<>]|"progress" in',
        r"/objective|/progress\.py",
    ),
    "fleet": (
        r"\.fleet\b(?!\.| \+|\])|in_fleet|is_lone|(fleet|cells|association|held) is"
        r'|"fleet" in|(uavs|\.ends\)) (>|==) 1|uav_axis( ==|:$| else)',
        r"fleet|/(cells|sinr|neighbours|interference)\.py",
    ),
    "changing world": (
        r"needs_dynamics_block|is_time_invariant|\.fades|\.is_on\b|\.varies|\.dynamics [<>]",
        r"/(mobility|motion|timeline|channels|models|dynamics)\.py",
    ),
    "city": (
        r"(?<!random)\.city\b|is_city|is_smooth|(scenery|blockage) (is|and|else)"
        r"|\.(scenery|blockage):|\.line_of_sight [<>]",
        r"/channel/|/(scenery|channels|link|shadows|blocks|city|in_sight|line_of_sight)\.py",
    ),
    "water-filling": (r"fills_water", r"/allocation[/.]|/(schedule|power|water_\w+)\.py"),
}
# The table of refused combinations and the observation's layout must name every variant.
_TABLES = ("uav_env/problem/support.py", "uav_env/observation/layout.py")
# Imports, comments, messages and the declarations of fields and functions test nothing.
_NO_TEST = re.compile(r"\s*(from |import |# |def |raise |\w+: [\w |]+(= \w+)?$)")


def sources(commit: str | None) -> dict[str, str]:
    if commit is None:
        files = (path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
        return {path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in files}

    def git(*words: str) -> str:
        return subprocess.check_output(["git", *words], cwd=ROOT, encoding="utf-8")

    names = git("ls-tree", "-r", "--name-only", commit, *PACKAGES).split()
    return {name: git("show", f"{commit}:{name}") for name in names if name.endswith(".py")}


def without_docstrings(text: str) -> list[str]:
    """The lines that are neither blank nor part of a docstring."""
    dropped = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", None), str):
            dropped |= set(range(node.lineno, node.end_lineno + 1))
    lines = enumerate(text.splitlines(), 1)
    return [line for number, line in lines if line.strip() and number not in dropped]


def report(commit: str | None, lists: bool) -> None:
    length, flagged, tabled, counts = 0, 0, 0, Counter[str]()
    for name, text in sorted(sources(commit).items()):
        length += len(lines := without_docstrings(text))
        for line in (line for line in lines if not _NO_TEST.match(line)):
            found = [
                variant
                for variant, (flags, own) in VARIANTS.items()
                if re.search(flags, line) and not re.search(own, name)
            ]
            if name in _TABLES:
                tabled += bool(found)
                continue
            flagged += bool(found)
            counts.update(found)
            if found and lists:
                print(f"{name}: {line.strip()}")
    parts = ", ".join(f"{variant} {counts[variant]}" for variant in VARIANTS)
    print(f"{commit or 'this checkout'}: {length:,} lines, {flagged} with a flag ({parts})")
    print(f"  and {tabled} more in the table of refusals and the observation's layout")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--list", action="store_true", help="show this checkout's flagged lines")
    parser.add_argument("commits", nargs="*", default=["6cda5c9"])
    args = parser.parse_args()
    for commit in [*args.commits, None]:
        report(commit, args.list and commit is None)


if __name__ == "__main__":
    main()
