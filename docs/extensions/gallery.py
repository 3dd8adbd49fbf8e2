"""A page for each script of examples/, with the picture that it saves and what it prints."""

import ast
import contextlib
import io
import runpy
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from sphinx.application import Sphinx

EXAMPLES = Path(__file__).parents[2] / "examples"
#: These come first, in the papers' order.
FROM_THE_PAPERS = ["leave_a_kink", "demo", "fixed_vertices", "greedy_and_random"]
TITLES = {"demo": "Spanish towns"}
STYLE = """
<style>
  .gallery { display: grid; grid-template-columns: repeat(auto-fill, minmax(13rem, 1fr)); gap: 1.5rem; }
  .gallery img { width: 100%; height: 10rem; object-fit: contain; background: white; }
  .gallery p { margin: 0.3rem 0; font-size: 0.9rem; }
</style>
"""


def run(script: Path, picture: Path) -> str:
    """Run the script in an empty folder, keep its picture, and return what it printed."""
    plt.switch_backend("Agg")
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(printed):
        runpy.run_path(str(script), run_name="__main__")
        if len(saved := list(Path().rglob("*.png"))) != 1:
            raise ValueError(f"{script.name} must save one picture for the gallery, but saved {len(saved)}")
        shutil.copy(saved[0], picture)
    plt.close("all")
    return printed.getvalue()


def write_page(folder: Path, name: str) -> str:
    """Returns its card."""
    script, title = EXAMPLES / f"{name}.py", TITLES.get(name, name.replace("_", " ").capitalize())
    summary, code = ast.get_docstring(ast.parse(script.read_text())), script.read_text().split('"""', 2)[2].strip()
    printed, picture = run(script, folder / f"{name}.png"), f"![{title}]({name}.png)"
    parts = [f"# {title}", summary, picture, f"```python\n{code}\n```", "It prints:", f"```text\n{printed}```"]
    parts.append(f"The script is {{download}}`examples/{name}.py <../../examples/{name}.py>`.\n")
    (folder / f"{name}.md").write_text("\n\n".join(parts))
    return f"```{{container}} card\n[{picture}]({name}.md)\n\n**[{title}]({name}.md)**\n\n{summary}\n```\n"


def write_gallery(app: Sphinx) -> None:
    folder = Path(app.srcdir) / "gallery"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    others = sorted({script.stem for script in EXAMPLES.glob("*.py")} - set(FROM_THE_PAPERS))
    index = f"# Gallery\n\nEach script is in `examples/`, and was run to make its page.\n{STYLE}"
    for heading, names in {"The papers' experiments": FROM_THE_PAPERS, "Applications": others}.items():
        cards = "\n".join(write_page(folder, name) for name in names)
        index += f"\n## {heading}\n\n````{{container}} gallery\n{cards}````\n"
    listed = "\n".join([*FROM_THE_PAPERS, *others])
    (folder / "index.md").write_text(f"{index}\n```{{toctree}}\n:hidden:\n\n{listed}\n```\n")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_gallery)
