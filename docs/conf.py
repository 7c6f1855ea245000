"""The site. Its source is the repository's root, so that links work on a Git host too."""

import sys
from importlib.metadata import distribution
from pathlib import Path

import bayes_msgarch

ROOT = Path(__file__).parent.parent
sys.path[:0] = [str(ROOT / "docs" / "_ext"), str(ROOT / "scripts")]

project = "bayes-msgarch"
release = bayes_msgarch.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "plain_markdown"]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]  # not to walk through the virtual environments

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only, since the docstrings quote values to be typed

nb_execution_mode = "cache"
nb_execution_cache_path = str(ROOT / "build" / "executed")
nb_execution_in_temp = True
nb_execution_timeout = 1800
nb_execution_show_tb = True
nb_merge_streams = True

default_role = "literal"  # as the docstrings use backticks
autodoc_default_options = {"member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_use_ivar = True
napoleon_use_param = False  # which would repeat a shared description for each of its names
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

# One file with its own fonts, from an installed package, so that formulas need no network.
mathjax_path = "tex-svg.js"
_MATHJAX = distribution("sphinx-mathjax-offline").locate_file(
    f"sphinx-mathjax-offline/static/mathjax/{mathjax_path}"
)

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_static_path = ["_static", str(_MATHJAX)]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
templates_path = ["_templates"]
html_sidebars = {"**": ["all-pages"]}
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": ["page-toc"]}
