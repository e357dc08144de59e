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


def hide_constructors(app, kind, name, *_):
    """Users get these objects from functions, and never make one."""
    return ("", None) if kind == "class" else None


def setup(app):
    app.connect("autodoc-process-signature", hide_constructors)
