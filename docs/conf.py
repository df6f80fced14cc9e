"""Sphinx's settings for `make docs`, whose site needs neither a server nor a network."""

project = html_title = "lomar"
root_doc = "contents"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4  # so that links to headings are the same as in the repository
smartquotes = False  # it would turn the two hyphens of a flag into a dash

default_role = "literal"  # docstrings put code in single backticks
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # a browser would refuse to fetch it from a file
