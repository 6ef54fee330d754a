"""Builds the manual as a site: make docs"""

from geotomo import __version__

project = "geotomo"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
napoleon_use_ivar = True


def setup(app):
    def keep_bars(app, what, name, thing, options, lines):
        # In docstrings, bars are absolute values, not substitutions.
        lines[:] = [line.replace("|", r"\|") for line in lines]

    app.connect("autodoc-process-docstring", keep_bars)
