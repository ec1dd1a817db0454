"""Where the manual's Markdown is, and the address at which each page is served."""

import re
from pathlib import Path

SITE_PATH = "/manual"

_PACKAGE = Path(__file__).parents[1]
_CHECKOUT_DOCS = _PACKAGE.parents[1] / "docs"
_INSTALLED_DOCS = _PACKAGE.with_name("retrigger_docs")

DOCS = _INSTALLED_DOCS if _INSTALLED_DOCS.is_dir() else _CHECKOUT_DOCS
"""A wheel puts a copy beside this package. A checkout is read in place, so that edits show."""


def site_address(link: str) -> str:
    """For a link as the Markdown has it, such as `tuning.md#decoys`."""
    return f"{SITE_PATH}/" + re.sub(r"\.md(?=#|$)", ".html", link)
