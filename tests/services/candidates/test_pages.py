from playwright.sync_api import expect

MARKUP = '<img src="https://example.invalid/x"> <b>bold</b>'
SLOW = {"timeout": 60_000}


def stored(client, run):
    items = client.get("/api/v1/candidates", params={"run": run, "order": "asc"}).json()["items"]
    return [item["classification"] for item in items]


def test_scanning_by_keyboard_then_the_labels_survive_a_rerun(page, client, vetting):
    page.goto(f"/candidates?run={vetting.run}&class=none&order=asc&limit=2")
    rows = page.locator("#scan tbody tr")
    expect(page.locator(".thumbnail img")).to_have_count(2, **SLOW)
    expect(page.locator("svg.sketch")).to_have_count(2)
    expect(rows.first).to_contain_text("=<i>first</i>")
    for key in "azb":  # a slip, undone and put right
        page.keyboard.press(key)
    expect(rows.nth(1)).to_have_attribute("aria-current", "true")
    page.keyboard.press("s")
    page.wait_for_url("**after=**")
    # The two just classed no longer pass the filter, yet the third is next and the total holds.
    expect(page.locator(".pager")).to_contain_text("1 of 3")
    assert stored(client, vetting.run) == ["burst", "known_source", None]

    page.keyboard.press("Enter")
    expect(page.locator(".js-plotly-plot")).to_have_count(6, **SLOW)
    expect(page.locator("[data-bin]")).not_to_have_text("…", **SLOW)
    bin_s = float(page.locator("[data-bin]").inner_text())
    page.keyboard.press("]")
    expect(page.locator("[data-bin]")).to_have_text(f"{2 * bin_s:g}", **SLOW)
    page.keyboard.press("c")
    page.keyboard.type(MARKUP)
    page.keyboard.press("Control+Enter")
    expect(page.locator("#history .comment")).to_have_text(MARKUP, **SLOW)
    page.keyboard.press("u")
    page.wait_for_url("**/candidates?**")
    assert stored(client, vetting.run) == ["burst", "known_source", "unsure"]

    rerun = vetting.run_with("paper-wavelet", "second")
    page.goto(f"/candidates?run={rerun}&order=asc")
    expect(page.locator("[data-class-name]")).to_have_text(["burst", "known source", "unsure"])
    page.keyboard.press("m")
    expect(page.locator("#map .legend")).to_contain_text("Known source", **SLOW)
    rows.last.locator("a.open").click()
    expect(page.locator("#history")).to_contain_text(MARKUP)
    expect(page.locator("#history")).to_contain_text("scientist")


def test_filters_and_order_are_kept_in_the_address(page_as, vetting):
    page = page_as("viewer")
    page.goto(f"/candidates?run={vetting.run}")
    page.get_by_role("link", name="S/N", exact=True).click()
    page.wait_for_url("**sort=snr**")
    page.get_by_label("S/N from").fill("900")
    page.keyboard.press("Enter")
    page.wait_for_url(f"**/candidates?sort=snr&run={vetting.run}&snr_min=900")
    expect(page.get_by_text("No candidate matches")).to_be_visible()


def test_a_malformed_notice_is_refused_by_name_while_the_rest_load(page, test_data, tmp_path):
    real = sorted((test_data / "notices").glob("*.xml"))
    broken = tmp_path / "broken.xml"
    broken.write_bytes(real[0].read_bytes()[:900])
    page.expected_errors.append("422")
    page.goto("/candidates/onboard")
    page.locator("input[type=file]").set_input_files([broken, *real])
    outcome = page.locator("#import-outcome")
    expect(outcome).to_contain_text("17 imported, 0 already known, 1 refused", **SLOW)
    expect(outcome).to_contain_text("broken.xml: it is not well-formed XML")
    expect(page.locator("tr", has_text="sb26030408")).to_contain_text("retracted", **SLOW)
