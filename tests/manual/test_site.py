"""The manual as a site: how it is built and served, and every link into it."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import retrigger_frontend
from retrigger_frontend.manual import building
from retrigger_frontend.manual.sections import SECTIONS, section_address
from retrigger_frontend.manual.sources import DOCS
from tests.support.links import Page, broken, is_external, markdown_links

ROOT = DOCS.parent
TEMPLATES = Path(retrigger_frontend.__file__).with_name("templates")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    site = tmp_path_factory.mktemp("manual")
    return site, building.build_site(site)


@pytest.fixture(scope="module")
def pages(built):
    return {path: Page(path) for path in built[0].rglob("*.html")}


def test_it_builds_with_no_warning(built):
    assert built[1] == ""


def test_no_link_of_the_site_is_broken(pages):
    assert len(pages) > len(list(DOCS.glob("*.md")))
    found = [broken(page.links + page.resources, path) for path, page in pages.items()]
    assert not [each for in_page in found for each in in_page]


def test_no_link_of_the_markdown_is_broken():
    files = [ROOT / "README.md", *DOCS.glob("*.md")]
    assert not [each for path in files for each in broken(markdown_links(path), path)]


def test_the_check_finds_a_missing_file_and_a_missing_anchor(tmp_path):
    path = tmp_path / "page.md"
    path.write_text("# The paper's\n[a](#the-papers) [b](page.md#lost) ![c](lost.png)")
    assert broken(markdown_links(path), path) == ["page.md: page.md#lost", "page.md: lost.png"]


def test_the_pages_that_the_code_names_exist():
    folders = [ROOT / name for name in ("backend", "frontend", "workers", "benchmarks")]
    texts = [path.read_text() for folder in folders for path in folder.rglob("*.py")]
    named = {link for text in texts for link in re.findall(r"docs/([\w-]+\.md(?:#[\w-]+)?)", text)}
    assert named and not broken(named, DOCS / "index.md")


def test_it_loads_nothing_from_elsewhere_and_has_no_inline_script(built, pages):
    loaded = [address for page in pages.values() for address in page.resources]
    for sheet in built[0].rglob("*.css"):
        loaded += re.findall(r"""(?:url\(|@import )["']?([^"')]+)""", sheet.read_text())
    assert loaded and not list(filter(is_external, loaded))
    assert not [path for path, page in pages.items() if page.inline_scripts]


def test_the_menu_follows_the_index(built):
    menu = (built[0] / "search.html").read_text().partition('class="sidebar-tree"')[2]
    index = (DOCS / "index.md").read_text()
    assert re.findall(r'caption-text">([^<]+)', menu) == re.findall(r"^## (.+)", index, re.M)
    listed = re.findall(r"^- \[.+?\]\((.+?)\.\w+\)", index, re.M)
    assert re.findall(r'reference internal" href="(.+?)\.html', menu) == listed


def test_every_page_of_the_application_links_to_a_section_that_exists(built):
    texts = {
        str(path.relative_to(TEMPLATES)): path.read_text() for path in TEMPLATES.rglob("*.html")
    }
    layouts = {name for name in texts if name.endswith("layout.html")}
    assert set(SECTIONS) == {name for name in texts if "{% extends" in texts[name]} - layouts
    addresses = [section_address(template) for template in SECTIONS]
    addresses += [each for text in texts.values() for each in re.findall('"(/manual/.*?)"', text)]
    assert not broken(
        [each.removeprefix("/manual/") for each in addresses], built[0] / "index.html"
    )


def test_it_is_built_again_only_when_its_sources_change(tmp_path, monkeypatch):
    def build(site, docs):
        site.mkdir()
        built_from.append((docs / "index.md").read_text())

    built_from, docs, cache = [], tmp_path / "docs", tmp_path / "cache"
    monkeypatch.setattr(building, "build_site", build)
    docs.mkdir()
    for text in ("first", "first", "second"):
        (docs / "index.md").write_text(text)
        site = building.current_site(cache, docs)
    assert built_from == ["first", "second"]
    assert list(cache.iterdir()) == [site]


def test_a_page_leads_to_its_section_and_the_search_works(page, client_as):
    page.goto("/status")
    page.get_by_role("link", name="Manual", exact=True).click()
    expect(page.locator("article h1")).to_contain_text("Operations")
    page.get_by_placeholder("Search").fill("shadowgram")
    page.keyboard.press("Enter")
    expect(page.locator("ul.search li", has_text="Glossary").first).to_contain_text("shadowgram")
    page.get_by_role("link", name="Back to the application").click()
    page.get_by_role("link", name="Glossary", exact=True).click()

    stranger = client_as(None)  # who needs the manual to learn how to log in
    assert "<h1>" in stranger.get("/manual", follow_redirects=True).text
    assert stranger.get("/manual/nothing.html").status_code == 404
