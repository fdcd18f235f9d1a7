"""The settings of the site, which `sphinx-build -W docs site` builds."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import uav_env

project = html_title = "uav-ofdma"
release = uav_env.__version__
copyright = "2026 The uav-ofdma developers"

extensions = [
    "docs.tools.site",
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]
exclude_patterns = ["**.ipynb_checkpoints", "runs"]
myst_enable_extensions = ["dollarmath", "html_image"]
smartquotes_action = "D"  # Only dashes are set, so that quoted values stay as one types them.
myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
nb_execution_mode = "off"  # The notebook is shown with its stored output, and `.ci/run` runs it.
nb_output_stderr = "remove"  # It holds only lines of progress.

autodoc_typehints = "none"  # Docstrings give each argument's shape and unit, which types can't.
autodoc_member_order = "bysource"
default_role = "literal"
napoleon_attr_annotations = False
napoleon_numpy_docstring = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["tools/static"]
html_css_files = ["site.css"]
html_show_sourcelink = html_copy_source = False
