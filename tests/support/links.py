"""Finding the links of a built site, and of Markdown files, that lead nowhere."""

import re
from functools import cache
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt


class Page(HTMLParser):
    """What an HTML file links to, loads and offers as anchors."""

    def __init__(self, path):
        super().__init__()
        self.links, self.resources, self.anchors, self.inline_scripts = [], [], set(), 0
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.anchors.add(attributes.get("id"))
        self.inline_scripts += tag == "script" and "src" not in attributes
        if address := attributes.get("src") or attributes.get("href"):
            (self.links if tag == "a" else self.resources).append(address)


def is_external(address):
    parts = urlsplit(address)
    return bool(parts.netloc) or parts.scheme not in ("", "data")


def markdown_tokens(path):
    return MarkdownIt("commonmark").enable("table").parse(path.read_text(encoding="utf-8"))


def markdown_links(path):
    inline = [child for block in markdown_tokens(path) for child in block.children or ()]
    return list(filter(None, (token.attrGet("href") or token.attrGet("src") for token in inline)))


@cache
def anchors_of(path):
    """Of Markdown, as GitHub spells them."""
    if path.suffix == ".html":
        return Page(path).anchors
    tokens = markdown_tokens(path)
    titles = [tokens[n + 1].content for n, each in enumerate(tokens) if each.type == "heading_open"]
    slugs = [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles]
    repeats = [slugs[:n].count(slug) for n, slug in enumerate(slugs)]
    return {f"{slug}-{n}" if n else slug for slug, n in zip(slugs, repeats, strict=True)}


def broken(addresses, holder):
    """Those among the relative addresses in the file `holder` whose file or anchor is missing."""

    def leads_somewhere(address):
        parts = urlsplit(address)
        target = holder.parent / unquote(parts.path) if parts.path else holder
        anchor = unquote(parts.fragment)
        return target.exists() and (not anchor or anchor in anchors_of(target))

    relative = [
        each for each in addresses if not is_external(each) and not each.startswith("data:")
    ]
    return [f"{holder.name}: {each}" for each in relative if not leads_somewhere(each)]
