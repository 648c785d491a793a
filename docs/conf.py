"""The docs as a site. Its source is the project's root, so that the pages' links also work as plain Markdown."""

import re
import shutil
from pathlib import Path

from surefilter import __version__

project, release = "surefilter", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc, include_patterns = "README", ["README.md", "CONTRIBUTING.md", "docs/**"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
highlight_language, default_role = "text", "literal"
autodoc_default_options, autodoc_member_order = {"members": True}, "bysource"
autodoc_inherit_docstrings, autodoc_typehints = False, "none"
suppress_warnings = ["misc.highlighting_failure"]  # there is no lexer for csv
html_theme, html_title, html_show_copyright = "furo", "surefilter", False

SIDEBAR = {
    "Start": ["tutorial", "tutorial-linear", "choosing", "certified"],
    "Families": [
        f"families/{name}"
        for name in ("equations", "lti", "networked_quant", "twod_nft", "hiv_aem", "grn_l2linf", "globlin_h2hinf")
    ],
    "Using": ["running", "commands", "files", "api", "reference", "performance"],
    "Extending": ["writing-a-plugin", "plugin-reference", "architecture", "../CONTRIBUTING"],
}


def add_sidebar(app, page, source):
    for caption, pages in SIDEBAR.items() if page == root_doc else ():
        entries = "\n".join(f"docs/{name}" for name in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def as_restructured_text(app, what, name, thing, options, lines):
    """Docstrings are plain text. A paragraph that is laid out in columns, such as an equation, is kept as it is."""
    paragraphs, lines[:] = re.split(r"\n\s*\n", "\n".join(lines).strip("\n")), []
    for paragraph in paragraphs:
        if re.search(r"\S  +\S|^ ", paragraph, re.MULTILINE):
            lines += ["::", "", *(f"    {line}" for line in paragraph.splitlines()), ""]
        else:
            pieces = re.split(r"(`[^`]+`)", paragraph)
            escaped = (
                f"\\ {piece}\\ " if piece[:1] == "`" else re.sub(r"([*|_\\])", r"\\\1", piece) for piece in pieces
            )
            lines += [*"".join(escaped).splitlines(), ""]


def add_index(app, failure):
    if failure is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_sidebar)
    app.connect("autodoc-process-docstring", as_restructured_text)
    app.connect("build-finished", add_index)
