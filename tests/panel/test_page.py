"""The page in real Chromium."""

from matrix import scaled
from playwright.sync_api import expect

from railnet.emulator import Scenario, bundled_scenarios

expect.set_options(timeout=20_000)

OVERLAPS = """() => {
  const boxes = [...document.querySelectorAll("#diagram text")]
    .map((node) => [node.textContent, node.getBoundingClientRect()]);
  const shared = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]);
  return boxes.flatMap(([one, a], index) => boxes.slice(0, index)
    .filter(([, b]) => shared(a, b, "left", "right") > 1 && shared(a, b, "top", "bottom") > 2)
    .map(([other]) => [one, other]));
}"""
MARKUP = """
format: 1
title: <img src=x> & co
duration: 1min
tracks:
  <b>line</b>: {length: 12km}
devices:
  constructor: {type: counting-point, at: 5km}
trains:
  T1: {at: 450m}
timeline:
  - {at: 0s, say: <script>x</script>}
"""


def choose(page, name):
    page.locator(f"nav [data-select='{name}']").click()
    expect(page.locator("#selected")).to_contain_text(name)


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def wait_a_second(page):
    before = float(page.inner_text("#time"))
    press(page, "1 s")
    expect(page.locator("#time")).to_have_text(f"{before + 1:.3f}")


def test_every_bundled_scenario_is_drawn_with_no_label_over_another(panel, visit):
    served = panel("demo")
    page = visit(served.url)
    for name in scaled(["abs-line", "block-post", "cbtc-handover", "demo"], bundled_scenarios()):
        served.session.scenario = Scenario.load(name)
        served.ask("/order", {"restart": True})
        for _ in range(12):
            served.ask("/order", {"step": "second"})
        page.select_option("#filter select", "")  # Asks for a frame at once.
        expect(page.locator("#name")).to_have_text(name)
        expect(page.locator("#time")).to_have_text("12.000")
        trains = page.locator("#diagram .train")
        expect(trains).to_have_count(len(served.session.emulation.world.present))
        expect(page.locator("#diagram .section").first).to_be_visible()
        assert page.evaluate(OVERLAPS) == [], name
        assert "NaN" not in page.inner_html("#diagram")


def test_working_the_block_by_hand_and_cutting_the_fibre(panel, visit, cli):
    page = visit(panel("sab-fibre", to="1s", manual=True).url)
    press(page, "open signal")
    expect(page.locator("#answer")).to_contain_text("open-signal refused")
    page.locator("#diagram .signal[data-select=east] .lamp").first.click()
    press(page, "give consent")
    wait_a_second(page)
    choose(page, "west")
    consent = page.get_by_role("group", name="Received").get_by_role("img").first
    expect(consent).to_have_attribute("aria-label", "consent: lit")
    expect(page.locator(".log-part")).to_contain_text("consent at output")

    choose(page, "fibre")
    page.select_option("#way", "fibre.east")
    press(page, "cut")
    wait_a_second(page)
    expect(page.locator("nav")).to_contain_text("cut one way")
    expect(page.locator("#telegrams")).to_contain_text("lost: outage")
    page.get_by_label("impairment").fill("loss 200%")
    press(page, "impair")
    expect(page.locator("#answer.warning")).to_contain_text("200%")
    assert ["400" in problem for problem in visit.problems] == [True]
    visit.problems.clear()
    choose(page, "west")
    expect(consent).to_have_attribute("aria-label", "consent: off")

    page.locator("#telegrams tr", has_text="lost: outage").click()
    expect(page.locator("#bytes pre")).to_contain_text("consent")
    press(page, "Close")
    with page.expect_download() as download:
        page.get_by_role("link", name="capture").click()
    listing = cli("inspect", download.value.path())
    assert (listing.status, "consent" in listing.out) == (0, True)


def test_relays_in_the_papers_colours_and_a_broken_invariant(panel, visit):
    page = visit(panel("abs-line", to="4s", manual=True).url + "#S3")
    green, yellow, red = "rgb(15, 123, 58)", "rgb(255, 210, 31)", "rgb(196, 22, 28)"
    line_relay = page.locator("[data-relay=line] .face")
    expect(line_relay).to_have_css("fill", green)
    page.get_by_label("Command").fill("S1 fail-lamp green")
    press(page, "Do")
    wait_a_second(page)
    expect(line_relay).to_have_css("fill", yellow)
    expect(page.locator("[data-contact=line_polar]")).to_contain_text("reverse")
    expect(page.locator("#diagram .signal[data-select=S1]")).to_contain_text("dark")
    press(page, "fail joint")
    expect(line_relay).to_have_css("fill", red)
    expect(page.locator("[data-contact=signal]")).to_contain_text("back")

    expect(page.locator("#violations")).to_be_hidden()
    choose(page, "S9")
    press(page, "lose shunt")
    page.select_option("#speed", "50")
    press(page, "Run")
    expect(page.locator("#violations")).to_contain_text("BROKEN: no-less-restrictive-aspect")
    expect(page.locator("#pace")).to_have_text("paused")
    press(page, "Restart with timeline")
    expect(page.locator("#violations")).to_be_hidden()
    expect(page.locator("#time")).to_have_text("0.000")


def test_the_cab_display_the_alarms_and_the_verdict(panel, visit):
    page = visit(panel("cbtc-handover", to="25s").url + "#ats")
    expect(page.locator(".alarm")).to_contain_text(["E1 is ARB", "T1 is silent"])
    choose(page, "cab1")
    expect(page.locator(".alarm")).to_contain_text("emergency brake: no movement authority")
    expect(page.locator(".authority[data-select=cab2]")).to_contain_text("limit 50 m")
    press(page, "Run")
    press(page, "Pause")
    expect(page.locator("#pace")).to_have_text("paused")
    page.select_option("#speed", "1000")
    press(page, "Run")
    expect(page.locator("#verdict")).to_contain_text("PASSED", timeout=90_000)
    expect(page.locator("#play")).to_be_disabled()


def test_a_users_text_stays_text_and_a_lost_server_is_noticed(panel, visit):
    served = panel(MARKUP)
    page = visit(served.url)
    expect(page.locator("#title")).to_contain_text("<img src=x> & co")
    expect(page.locator("#diagram")).to_contain_text("<b>line</b>")
    expect(page.locator("#account")).to_contain_text("<script>x</script>")
    choose(page, "T1")
    press(page, "uncouple")
    choose(page, "T1-wagon")
    expect(page.locator("#controls")).to_contain_text("no buttons")
    assert not visit.problems

    served.end()
    expect(page.locator("#gone")).to_be_visible()
    page.context.close()
    visit.problems.clear()
