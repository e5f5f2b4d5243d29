"""Sphinx settings."""

from stingray_polarimetry import __version__

project = "stingray_polarimetry"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
myst_heading_anchors = 2
html_show_copyright = False
html_theme_options = {"page_width": "1150px", "sidebar_width": "290px"}

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "inherited-members": "EventList,AveragedCrossspectrum,Mapping,Sequence,BaseException",
}
numpydoc_show_class_members = False
