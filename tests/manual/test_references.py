import pytest

from docs.scripts.references import PAGES
from tests.support.examples import DOCS


@pytest.mark.parametrize("name", PAGES)
def test_a_reference_is_what_the_code_says_now(name):
    assert (DOCS / name).read_text(encoding="utf-8") == PAGES[name](), "Run `make references`."
