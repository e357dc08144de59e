"""The settings of `make docs`. The site is whole in itself: it loads nothing from the network."""

from bigmlcd import __version__

project, release = "bigmlcd", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", "bigmlcd"
html_show_copyright = html_show_sourcelink = False
myst_heading_anchors = 4
smartquotes = False  # It would turn --flag into a dash.
# The docstrings give the types in words.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
default_role = "code"
napoleon_google_docstring = False
