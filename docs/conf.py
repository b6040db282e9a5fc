"""Build the manual with: sphinx-build -W docs build/manual"""

import os
import sys

import pymc_fssm

project = "pymc-fssm"
release = pymc_fssm.__version__
sys.path.append(os.path.dirname(__file__))
extensions = [
    "convergence_check",
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = os.environ.get("PYMC_FSSM_TUTORIALS", "force")  # "off" skips running them
suppress_warnings = ["myst-nb.lexer"] if nb_execution_mode == "off" else []
nb_execution_in_temp = True
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_output_stderr = "remove"  # PyMC's log lines; convergence_check still reads them
os.environ.pop("MPLBACKEND", None)  # the tutorials' plots are drawn inline

default_role = "py:obj"  # a name in backticks links to its page, if it has one
autodoc_typehints = "none"  # the docstrings give types with their shapes
autodoc_default_options = {"members": True}
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_title = project
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 4, "navigation_with_keys": False}
html_math_renderer = "mathml"


def setup(app):
    """Write formulas as MathML, which browsers draw without fetching a script."""
    from docutils.nodes import SkipNode
    from docutils.utils.math.latex2mathml import tex2mathml

    def writer(as_block):
        def visit(translator, node):
            translator.body.append(tex2mathml(node.astext(), as_block))
            raise SkipNode

        return visit, None

    app.add_html_math_renderer("mathml", writer(False), writer(True))
