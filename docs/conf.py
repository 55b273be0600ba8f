"""Settings of the site. The pages are plain Markdown, and so is the markup in docstrings."""

import re
import sys
from importlib.metadata import version as installed_version
from itertools import groupby
from pathlib import Path

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT))

project = html_title = "qldpc-gym"
release = installed_version("qldpc-gym")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False
highlight_language = "text"

myst_heading_anchors = 3
default_role = "py:obj"  # a name in backticks is code, and a link if the reference has it
add_module_names = False
toc_object_entries_show_parents = "hide"
python_maximum_signature_line_length = 88
autodoc_default_options = {
    "members": True,
    "exclude-members": "compiled,compiled_columns,compiled_noise",
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give shapes and dtypes, which say more
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
napoleon_use_ivar = True


def adapt_page(app, name, source):
    """Make the README the first page, and link the names in the reference's table."""
    if name == "index":
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        readme = re.sub(r"\]\((?!https?:|#)", "](../", readme).replace("](../docs/", "](")
        readme = readme.replace("](../CHANGELOG.md", "](path:../CHANGELOG.md")  # it is no page
        source[0] = f"{readme}\n{source[0]}"
    if name == "reference":
        rows = re.compile(r"(?m)^\| [A-Z].*")  # a row that starts with a name is of a command
        source[0] = rows.sub(lambda row: re.sub(r"`(\w+)`", r"{py:obj}`.\1`", row[0]), source[0])
    source[0] = source[0].replace("](../README.md", "](index.md")


def adapt_docstring(app, what, name, obj, options, lines):
    """Turn Markdown's headings, tables and code spans into reStructuredText."""
    adapted = []
    for is_table, group in groupby(lines, lambda line: line.lstrip().startswith("|")):
        block = list(group)
        adapted += list_table(block) if is_table else block
    lines[:] = [adapt_line(line) for line in adapted]


def adapt_line(line):
    if line.lstrip().startswith((">>>", "... ")):
        return line
    line = re.sub(r"^#{2,} ", ".. rubric:: ", line)
    return re.sub(r"(?<![:`])`([^`]+)`(?!`)", code_span, line)


def code_span(match):
    is_name = re.fullmatch(r"[A-Za-z][\w.]*", match[1])
    runs_on = match.string[match.end() : match.end() + 1].isalnum()
    return (match[0] if is_name else f"`{match[0]}`") + "\\ " * runs_on


def list_table(rows):
    indent = rows[0][: rows[0].index("|")]
    lines = [".. list-table::", "   :header-rows: 1", ""]
    for row in rows[:1] + rows[2:]:
        cells = re.split(r"(?<!\\)\|", row.strip())[1:-1]
        for index, cell in enumerate(cells):
            lines.append(f"   {' ' if index else '*'} - " + cell.strip().replace("\\|", "|"))
    return [indent + line for line in lines]


def adapt_help(app, context, lines):
    """Set options as code too, or their two hyphens would become a dash."""
    code = re.compile(r"(?<![:`])`([^`]+)`(?!`)|(?<![^ (])(--[a-z][\w-]*)")
    for index, line in enumerate(lines):
        if re.match(r" +qldpc-gym ", line):
            lines[index] = f"    ``{line.strip()}``"
        elif not line.startswith(".. "):
            lines[index] = code.sub(lambda match: f"``{match[1] or match[2]}``", line)


def setup(app):
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", adapt_docstring, priority=400)  # before napoleon
    app.connect("sphinx-click-process-description", adapt_help)
    app.connect("sphinx-click-process-options", adapt_help)
