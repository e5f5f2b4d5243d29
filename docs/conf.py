"""Sphinx settings."""

import stingray_polarimetry

project = "stingray_polarimetry"
release = stingray_polarimetry.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_show_copyright = False
html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
numfig = True  # figures and equations are numbered through the whole manual
nb_execution_mode = "off"  # the guides hold their output, and .ci/run executes them

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "inherited-members": True}
numpydoc_show_class_members = False


def _skip_foreign(app, what, name, member, skip, options):
    """Leave out what our classes inherit from other packages; the page links to Stingray's."""
    owner = app.env.current_document.autodoc_class
    bases = getattr(stingray_polarimetry, owner, type).__mro__ if owner else ()
    home = next((base for base in bases if name in vars(base)), None)
    return True if home and not home.__module__.startswith(project) else None


def setup(app):
    app.connect("autodoc-skip-member", _skip_foreign)
