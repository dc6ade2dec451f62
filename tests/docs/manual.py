"""The README and the pages in docs/, parsed as GitHub shows them."""

import re
from collections import Counter
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[2]


class Mistake(AssertionError):
    """Something that a page says and that is not so."""


class Page:
    def __init__(self, path):
        self.path = path
        self.tokens = MarkdownIt("commonmark").enable("table").parse(path.read_text())

    def fences(self):
        return [token for token in self.tokens if token.type == "fence"]

    def inline(self, *types):
        return [
            child
            for token in self.tokens
            for child in token.children or []
            if child.type in types
        ]

    def links(self):
        return [
            token.attrs.get("href") or token.attrs["src"]
            for token in self.inline("link_open", "image")
        ]

    def code(self):
        """All text in a fixed font."""
        blocks = [token for token in self.tokens if token.type in ("fence", "code_block")]
        return [token.content for token in blocks + self.inline("code_inline")]

    def anchors(self):
        seen = Counter()
        for opening, heading in zip(self.tokens, self.tokens[1:]):
            if opening.type == "heading_open":
                text = "".join(child.content for child in heading.children)
                slug = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
                yield f"{slug}-{seen[slug]}" if seen[slug] else slug
                seen[slug] += 1


def pages():
    return [Page(path) for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]]
