"""Links that work both in the repository and on the site, and a check of every link within the built site."""

import re
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urlsplit

from sphinx.application import Sphinx
from sphinx.util.logging import getLogger


def adapt(app: Sphinx, page: str, source: list[str]) -> None:
    """Links to examples lead to the gallery. A link to another folder has no page, and becomes the folder's name."""
    docs = Path(app.srcdir)

    def adapted(link: re.Match[str]) -> str:
        target = ((docs / page).parent / link[2]).resolve()
        if target == docs.parent / "examples":
            return f"[{link[1]}](/gallery/index.md)"
        if target.parent == docs.parent / "examples" and target.suffix == ".py":
            return f"[{link[1]}](/gallery/{target.stem}.md)"
        return f"`{target.relative_to(docs.parent)}`" if target.is_dir() else link[0]

    source[0] = re.sub(r"\[([^][]+)\]\((\.\./[^)#]+)\)", adapted, source[0])


def check(app: Sphinx, error: Exception | None) -> None:
    """Warn of a link to a missing file or heading, and of a page that is offered as a download."""
    pages = {} if error else {path.resolve(): path.read_text() for path in Path(app.outdir).rglob("*.html")}
    for path, text in pages.items():
        for link in set(re.findall(r'<[^>]* (?:href|src)="([^"]*)"', text)):
            parts = urlsplit(unescape(link))
            if parts.scheme or parts.netloc:
                continue
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            has_place = not parts.fragment or f'id="{unquote(parts.fragment)}"' in pages.get(target, "")
            if not (target.is_file() and has_place) or target.suffix == ".md":
                getLogger(__name__).warning("%s: the link %s leads to no page", path.relative_to(app.outdir), link)


def setup(app: Sphinx) -> None:
    app.connect("source-read", adapt, priority=900)  # after any text is included
    app.connect("build-finished", check)
