from mne_mip import __version__

project = "mne_mip"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "literal"

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False

# Types in docstrings are prose, or belong to other packages; the manual builds without a network.
nitpick_ignore_regex = [("py:class", ".*")]
