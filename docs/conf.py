"""Sphinx builds the site from the repository's root, so that links work in both places."""

import re

project, copyright = "explicit-aladin", "the explicit-aladin contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "data/*.md"]
html_theme, html_title = "furo", project
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_param, napoleon_custom_sections = False, [("Attributes", "params_style")]
add_module_names, smartquotes_action = False, "D"

# Only the library makes these, so their constructors are not part of the interface.
RETURNED = {
    "ActiveConstraint", "Export", "Identification", "LocalStep", "Observer", "Plan",
    "PowerFlowCheck", "Region", "Run", "SampledSolution", "Scenario", "SearchTree", "Solution",
    "Verification", "Violation",
}  # fmt: skip


def hide_constructor(app, what, name, *_):
    return ("", None) if what == "class" and name.rpartition(".")[2] in RETURNED else None


def add_navigation(app, name, source):
    """Make a section of the side bar from each of the README's tables of pages."""
    if name == root_doc:
        for caption, table in re.findall(r"^\| (\w[^|]*) \| \|\n((?:\|.*\n)+)", source[0], re.M):
            pages = "\n".join(re.findall(r"\]\((\S+)\.md\)", table))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"
    elif name == "data/LICENSE-pandapower":
        source[0] = "---\norphan: true\n---\n" + source[0]


def setup(app):
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("source-read", add_navigation)
