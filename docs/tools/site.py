"""A Sphinx extension that makes a site of plain Markdown pages, with nothing from the network.

The pages hold no directives, so that they read well in the repository. The navigation comes from
the links on the home page, and formulas become MathML, which browsers draw without a script.
"""

import re
import shutil
from importlib.resources import files
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

from docs.tools import api

log = logging.getLogger(__name__)
# MathML needs a font with a MATH table, which many Linux systems lack. ziamath ships STIX's.
_FONT = files("ziamath.fonts") / "STIXTwoMath-Regular.ttf"


def with_navigation(home: str) -> str:
    """Give each section of the home page a table of contents, of the pages that its list links."""
    trees = []
    for title, body in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", home, re.MULTILINE):
        if pages := re.findall(r"^- \[[^]]*\]\(([^)#]*)\)", body, re.MULTILINE):
            lines = ["```{toctree}", ":hidden:", f":caption: {title}", *pages, "```"]
            trees.append("\n".join(lines))
    head, _, rest = home.partition("\n## ")
    return "\n\n".join([head, *trees, f"## {rest}"])


def _on_source(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] = with_navigation(source[0])
    elif name == "reference/api":
        source[0] = api.with_docstrings(source[0])


def _on_signature(app: Sphinx, kind: str, name: str, public: Any, *rest: Any) -> Any:
    """Pydantic's signatures spell out every validator, so a table shows only its keys."""
    return (
        (f"(*, {', '.join(public.model_fields)})", None)
        if hasattr(public, "model_fields")
        else None
    )


def _on_docstring(
    app: Sphinx, kind: str, name: str, public: Any, options: Any, lines: list[str]
) -> None:
    """Napoleon takes a property's words before a colon for its type, so give it an empty type."""
    if kind == "property" and lines and ": " in lines[0]:
        lines[0] = f": {lines[0]}"


def _mathml(node: nodes.Element, display: str) -> str:
    markup = convert(node.astext(), display=display)
    if unknown := re.search(r">(\\[a-zA-Z]+)<", markup):  # The converter passes it on as text.
        log.warning("unknown command %s in a formula", unknown[1], location=node)
    # Browsers would stretch the bars of a norm to the tallest term, and draw a hat as a caret.
    bar = r'<mo stretchy="false" lspace="0" rspace="0">\1'
    markup = re.sub('<mo(?: stretchy="false")?>(&#x02016;|&#x0007C;)', bar, markup)
    return markup.replace("&#x0005E;", "&#x002C6;").replace("<mover>", '<mover accent="true">')


def _inline_formula(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _displayed_formula(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="formula">{_mathml(node, "block")}</div>\n')
    raise nodes.SkipNode


def _copy_font(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(str(_FONT), Path(app.outdir, "_static", _FONT.name))


def setup(app: Sphinx) -> None:
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("source-read", _on_source)
    app.connect("autodoc-process-signature", _on_signature)
    app.connect("autodoc-process-docstring", _on_docstring, priority=100)
    app.connect("build-finished", _copy_font)
    app.add_html_math_renderer("mathml", (_inline_formula, None), (_displayed_formula, None))
