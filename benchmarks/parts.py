"""The command line that most benchmarks share: `python -m benchmarks.NAME [PART ...] [--quick]`.

A part is a function that yields the rows of a table. If a page of the manual has markers for
`NAME.PART`, the table is written there.
"""

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from docs.tools.markdown import DOCS, table, with_parts
from uav_env.basics.files import write_text

Row = dict[str, object]
Rows = Iterator[Row]


def measured(measure: str, result: object) -> Row:
    """A row of a table that lists unlike measures."""
    return {"Measure": measure, "Result": result}


def publish(name: str, rows: Sequence[Row]) -> None:
    """Write the rows as a table between the markers of this `name`, on any page that has them."""
    text = table(list(rows[0]), [list(row.values()) for row in rows], words=1)
    for page in DOCS.glob("*.md"):
        if f"<!-- begin {name}: " in page.read_text(encoding="utf-8"):
            write_text(page, with_parts(page, {name: text}))


def run_parts(*parts: Callable[[bool], Rows]) -> None:
    """Run the parts that the command line names, or all. Each is told whether to be quick."""
    module = sys.modules[parts[0].__module__]
    known = {part.__name__: part for part in parts}
    listing = (f"{name}: {part.__doc__.splitlines()[0]}" for name, part in known.items())
    parser = argparse.ArgumentParser(
        description=module.__doc__,
        epilog="\n".join(listing),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="all by default")
    parser.add_argument("--quick", action="store_true", help="try tiny sizes, and write no page")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(known):
        parser.error(f"There is no part {min(unknown)}. Choose from {', '.join(known)}.")
    for name in args.parts or known:
        rows = []
        for row in known[name](args.quick):
            print(f"{name}:", "; ".join(f"{key}: {cell}" for key, cell in row.items()), flush=True)
            rows.append(row)
        if not args.quick:
            publish(f"{Path(module.__file__).stem}.{name}", rows)
