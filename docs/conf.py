"""The site that `make docs` builds."""

from importlib import metadata

project, release = "distcov", metadata.version("distcov")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"distcov {release}"
myst_heading_anchors = 4
default_role = "literal"  # docstrings quote code as Markdown does
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False  # Gymnasium's are not all valid reStructuredText
