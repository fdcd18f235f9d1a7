"""Generated parts of a Markdown page. They are stored in the page, so that it reads without a site.

A part lies between `<!-- begin NAME: COMMAND -->` and `<!-- end NAME -->`, where COMMAND writes it.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1]


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], words: int = 99) -> str:
    """A table whose first `words` columns are aligned to the left, and the rest to the right."""
    rule = "|" + "".join("---|" if n < words else "--:|" for n in range(len(headers)))
    header, *body = (
        "| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |"
        for row in (headers, *rows)
    )
    return "\n".join([header, rule, *body])


def listed(names: Iterable[str]) -> str:
    """Names as code, with commas between them."""
    return ", ".join(f"`{name}`" for name in names)


def with_parts(page: Path, parts: Mapping[str, str]) -> str:
    """The page's text, with each of `parts` put between the markers of its name."""
    text = page.read_text(encoding="utf-8")
    for name, content in parts.items():
        quoted = re.escape(name)
        found = re.search(rf"<!-- begin {quoted}: .*? -->\n(.*?)<!-- end {quoted} -->", text, re.S)
        if found is None:
            raise LookupError(f"{page} has no markers for the generated part {name!r}.")
        text = f"{text[: found.start(1)]}\n{content}\n\n{text[found.end(1) :]}"
    return text
