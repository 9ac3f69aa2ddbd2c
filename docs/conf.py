"""Sphinx builds the site from a copy of the repository's pages, so that links work in both places.

It has to be a copy, because the gallery writes its pages and its examples' files among the sources.
"""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx_gallery.sorting import ExplicitOrder

project, copyright = "explicit-aladin", "the explicit-aladin contributors"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md", "data/*.md", "gallery/*.rst"]
html_theme, html_title = "furo", project
html_static_path, html_css_files = ["static"], ["math.css"]
html_math_renderer = "mathml"
myst_heading_anchors = 3
myst_enable_extensions, myst_fence_as_directive = ["dollarmath"], ["math"]
default_role = "code"
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_param, napoleon_custom_sections = False, [("Attributes", "params_style")]
add_module_names, smartquotes_action = False, "D"

GALLERY = [
    "double_integrator", "terminal_set", "offset_free", "preview", "dead_time", "gusts",
    "certificate", "heat_pump", "two_modes", "export_servo", "dispatch_lp",
    "cvxpy_battery", "solar_feeder", "night_tariff", "explicit_home", "rounds", "battery",
    "own_plant",
]  # fmt: skip
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": "",
    "ignore_pattern": r"(gateway|tutorial_data)\.py",
    "within_subsection_order": ExplicitOrder([f"{name}.py" for name in GALLERY]),
    "capture_repr": (),
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
}

# Only the library makes these, so their constructors are not part of the interface.
RETURNED = {
    "ActiveConstraint", "CvxpyModel", "Export", "Identification", "LocalStep", "MergedLaw",
    "Observer", "Plan", "PowerFlowCheck", "Region", "Run", "SampledSolution", "Scenario",
    "SearchTree", "Solution", "Verification", "Violation",
}  # fmt: skip


def hide_constructor(app, what, name, *_):
    return ("", None) if what == "class" and name.rpartition(".")[2] in RETURNED else None


def link_to_gallery(app, name, source):
    """Make a link into `examples/` lead to the gallery's page, where there is one."""
    source[0] = re.sub(
        rf"\]\(([./]*)examples/({'|'.join(GALLERY)})\.py\)", r"](\1gallery/\2.rst)", source[0]
    ).replace("examples/README.rst)", "gallery/index.rst)")


def add_navigation(app, name, source):
    """Make a section of the side bar from each of the README's tables of pages."""
    if name == root_doc:
        for caption, table in re.findall(r"^\| (\w[^|]*) \| \|\n((?:\|.*\n)+)", source[0], re.M):
            pages = "\n".join(re.findall(r"\]\((\S+)\.(?:md|rst)\)", table))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"
    elif name == "data/LICENSE-pandapower":
        source[0] = "---\norphan: true\n---\n" + source[0]


def write_mathml(translator, node):
    """Typeset a formula now, so that the reader's browser needs no script and no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", link_to_gallery)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("source-read", add_navigation)
