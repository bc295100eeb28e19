"""The documentation site. `make docs` builds it into build/site."""

from pp_blackstart import __version__

project = html_title = "pp_blackstart"
release = __version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["docs/**.md", "tutorials/*.ipynb", "CHANGELOG.md"]

myst_heading_anchors = 3
nb_execution_mode = "off"  # the tutorials are stored with their output, and the tests run them

default_role = "code"  # docstrings mark code with single backticks
autodoc_member_order = "bysource"
autodoc_typehints = "none"
python_maximum_signature_line_length = 100
napoleon_use_ivar = True

html_theme = "furo"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["_static"], ["site.css"]
html_extra_path = ["_root"]
