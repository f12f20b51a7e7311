"""Sphinx's settings for the manual's site. `scripts/test -e docs` builds it into `site`.

The source folder is the project's own, so that the same links work there and on the site.
"""

from napari_wlpgsr import __version__

project = "napari-wlpgsr"
author = copyright = "The napari-wlpgsr developers"
release = __version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx_copybutton",
    "sphinx_external_toc",
]
include_patterns = ["*.md", "docs/**"]
external_toc_path = "docs/contents.yml"
myst_heading_anchors = 3
default_role = "code"
smartquotes = False  # They would turn the two hyphens of a flag into a dash.

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # The docstrings say in words what each argument takes.
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = False
