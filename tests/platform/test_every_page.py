"""What all pages share: the glossary, the keyboard and the time left."""

from playwright.sync_api import expect


def test_the_glossary_is_a_click_away_and_the_menu_can_be_skipped(page):
    page.goto("/status")
    page.get_by_role("link", name="Glossary", exact=True).click()
    expect(page.locator("tr", has_text="shadowgram").first).to_contain_text("detector's image")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("main")).to_be_focused()


def test_a_bar_that_moves_says_how_long_is_left(page):
    page.clock.install()
    page.goto("/glossary")
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 60)
    page.evaluate("document.querySelector('main').innerHTML = '<progress value=0></progress>'")
    page.clock.run_for(100_000)  # waiting for a worker is no part of the pace
    for fraction in (0.1, 0.15, 0.2):
        page.locator("progress").evaluate("(bar, value) => (bar.value = value)", fraction)
        page.clock.run_for(15_000 if fraction < 0.2 else 1000)
        if fraction == 0.1:
            expect(page.locator(".time-left")).to_have_count(0)
    expect(page.locator(".time-left")).to_have_text("about 4 min left")
