"""Sphinx's settings, for build.py. The site needs no network and no server."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import physfw

project = html_title = "physfw"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
source_suffix = {".md": "markdown", ".py": "markdown", ".rst": "restructuredtext"}
highlight_language = "none"
smartquotes_action = "D"  # dashes only: the prime of a rate must not become an apostrophe

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3

default_role = "literal"
add_module_names = False
autodoc_typehints = "none"  # the docstrings give units in place of types
napoleon_google_docstring = False
napoleon_use_param = napoleon_use_rtype = False
napoleon_attr_annotations = False  # or a field without a unit would show its whole annotation
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = html_show_copyright = html_show_sphinx = False
html_show_search_summary = False  # a browser does not let a local page fetch another
html_math_renderer = "mathml"

MODULE_OF_PAGE = {
    "docs/own-components": "physfw.terms",
    "docs/reference/physfw-terms": "physfw.terms",
    "docs/circuits": "physfw.terms",
    "docs/fields": "physfw.fields",
    "docs/reference/physfw-fields": "physfw.fields",
}


def write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Mathematics as MathML, which browsers set without a script."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def link_public_names(app: Sphinx, page: nodes.document) -> None:
    """Link code such as `pf.simulate`, `m.add` or `Spring(k)` to its entry in the reference."""
    # A bare name is sought in the module that the page is about.
    module = MODULE_OF_PAGE.get(app.env.docname, "physfw")
    for code in list(page.findall(nodes.literal)):
        name = re.sub(r"^m\.", "pf.Model.", re.sub(r"^result\.", "pf.Result.", code.astext()))
        found = re.fullmatch(r"(pf\.[\w.]+|[A-Z][\w.]+)(\(.*\))?", name)
        if not found or isinstance(code.parent, (nodes.reference, nodes.inline, nodes.title)):
            continue
        target = re.sub(r"^pf\.", "physfw.", found[1])
        if target in physfw.__all__ and target not in physfw.terms.__all__:
            target = f"physfw.{target}"
        link = pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", reftarget=target)
        link["py:module"] = module
        code.replace_self(link)


def keep_colons(app: Sphinx, kind: str, *others: list[str]) -> None:
    """napoleon takes the text before a property's first colon for its type, so give it none."""
    if kind == "property" and (lines := others[-1]):
        lines[0] = f": {lines[0]}"


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-process-docstring", keep_colons, priority=100)  # before napoleon
    app.connect("doctree-read", link_public_names)
