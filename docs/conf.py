"""The Sphinx site: the Markdown pages of this folder, a gallery, and a reference page for each public name."""

import inspect
import re
import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx

import dcx

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE / "extensions"))

project = "dcx"
release = dcx.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "gallery", "links"]
html_theme = "furo"
html_title = "dcx"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar = True

MODULES = ["functions", "problems", "sets", "methods", "cones", "plot", "datasets"]
#: The site's contents. They stand here, so that no page needs a directive that plain Markdown would show as code.
CONTENTS = {
    "Starting": ["tutorial", "gallery/index"],
    "Solving": ["problems", "constraints", "nonlinear", "cardinality", "certificates", "methods"],
    "Better minima": ["effort", "multistart"],
    "Applications": ["kmeans", "mds", "cones"],
    "With other software": ["coming-from", "clusters", "embedding"],
    "Reference": ["reference/index", "limits", "benchmarks", "papers", "architecture"],
}


def toctree(entries: list[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def reference_page(name: str, thing: object) -> str:
    directive = f".. autofunction:: {name}"
    if inspect.isclass(thing):
        ours = {key for base in thing.__mro__ if base.__module__.startswith("dcx") for key in vars(base)}
        methods = sorted(key for key in ours if not key.startswith(("_", "set_")) and callable(getattr(thing, key)))
        directive = f".. autoclass:: {name}" + f"\n   :members: {', '.join(methods)}" * bool(methods)
    return f"# {name}\n\n```{{eval-rst}}\n{directive}\n```\n"


def write_reference(_: Sphinx) -> None:
    folder = HERE / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    index = "# Public names\n"
    for module in [dcx, *(getattr(dcx, name) for name in MODULES)]:
        members = [*module.__all__, *(["KMeans", "MDS"] if module is dcx else [])]
        things = {f"{module.__name__}.{member}": getattr(module, member) for member in sorted(members)}
        names = [name for name, thing in things.items() if not inspect.ismodule(thing)]
        for name in names:
            (folder / f"{name}.md").write_text(reference_page(name, things[name]))
        index += f"\n## {module.__name__}\n" + toctree(names, ":maxdepth: 1")
    (folder / "index.md").write_text(index)


def add_contents(_: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += "".join(toctree(pages, ":hidden:", f":caption: {title}") for title, pages in CONTENTS.items())
    elif page == "benchmarks":
        source[0] += toctree(["benchmarks/*"], ":hidden:", ":glob:")


def include_readme(_: Sphinx, page: str, source: list[str]) -> None:
    """Put a section of the README in the place of the line that links to it, so that its figures stand once."""

    def section(link: re.Match[str]) -> str:
        parts = re.split(r"^(?=## )", (HERE.parent / "README.md").read_text(), flags=re.MULTILINE)
        (text,) = (part for part in parts if part.startswith(f"## {link[1]}\n"))
        return re.sub(r"\]\((?!https?:)", "](../", text).replace("](../docs/", "](")

    source[0] = re.sub(r"^\[(.+) is in the README\]\(.*\)\.$", section, source[0], flags=re.MULTILINE)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_reference)
    app.connect("source-read", add_contents)
    app.connect("source-read", include_readme)
