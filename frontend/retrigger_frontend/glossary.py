"""The manual's glossary as a page. `glossary.md` here is a link to it, so there is one text."""

from functools import cache
from importlib.resources import files

from markdown_it import MarkdownIt
from markupsafe import Markup


@cache
def glossary_html() -> Markup:
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    for rule in ("link_open", "link_close"):  # the rest of the manual is not served
        markdown.add_render_rule(rule, lambda *_: "")
    text = files("retrigger_frontend").joinpath("glossary.md").read_text(encoding="utf-8")
    return Markup(markdown.render(text))
