"""The page in headless Chromium."""

import re
import signal
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from aoi_adapters.monitoring import web
from aoi_adapters.monitoring.troubles import Trouble
from aoi_controller.events import BatteryLevel, Notice, Uplink
from tests import lorawan
from tests.adapters.monitoring.page.browser import chromium
from tests.adapters.monitoring.page.stage import SLEEPERS, Stage, plan_of
from tests.players import playing
from tests.processes import PATIENCE_S, RADIO, Daemon, until, which

MARKUP = "<script>alert(1)<b>&amp;\"'<svg%20onload=alert(2)>"
PHONE, NARROW_DESKTOP = {"width": 320, "height": 640}, {"width": 1160, "height": 800}
expect.set_options(timeout=PATIENCE_S * 1000)


@pytest.fixture(scope="module")
def browser():
    if not (path := which("chromium")):
        yield None
        return
    with chromium(path) as browser:
        yield browser


@pytest.fixture
def page(need, browser):
    """No script may fail, and nothing may break the page's security policy."""
    need("chromium")
    with browser.new_context(viewport=NARROW_DESKTOP) as context:
        context.set_default_timeout(PATIENCE_S * 1000)
        context.clock.install()
        page, faults = context.new_page(), []
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        yield page
    assert faults == []


def comes_to_say(page, selector, words):
    page.clock.fast_forward(1000)  # to its next request
    expect(page.locator(selector)).to_contain_text(re.compile(words))


def fits(page, viewport):
    page.set_viewport_size(viewport)
    return page.locator("#sensors").evaluate("card => card.scrollWidth <= card.clientWidth")


def test_it_follows_a_real_daemon_goes_stale_and_recovers(page, mosquitto, tmp_path):
    sensors = [{"id": name, "max_mean_age_slots": 4} for name in (MARKUP, "s2")]
    daemon = Daemon(tmp_path, mosquitto.url, sensors, cell="<i>shed", slot={"clock": "lockstep", "duration_s": 60})
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    with playing(daemon, pace_s=0.02), daemon:
        home = f"http://{daemon.address}/"
        assert "default-src 'none'" in page.goto(home).headers["content-security-policy"]
        comes_to_say(page, "#verdict", "Yes, all 2 sensors are fresh")
        comes_to_say(page, "#about", rf"slot (?!{page.text_content('#about').split()[-1]}$)\d+")

        page.get_by_role("button", name=MARKUP).click()
        for place in ("#chosen-label", "#legend-label"):
            expect(page.locator(place)).to_have_text(MARKUP)
        expect(page.locator("h1")).to_have_text("<i>shed")
        assert page.title().endswith("<i>shed")
        assert page.locator("body :is(script, b, i, [onload])").count() == 0
        assert page.get_attribute("#picture .own", "d")
        assert fits(page, PHONE)

        daemon.configure(sensors=[*sensors, {"id": "s3", "max_mean_age_slots": 4}])
        daemon.send(signal.SIGHUP)
        comes_to_say(page, "#rows", r"s3\s+Not heard yet")

        with daemon.frozen():
            until(lambda: page.clock.fast_forward(5000) or "this page is stale" in page.text_content("#verdict"))
            expect(page.get_by_role("alert")).to_contain_text("Stale data. The controller does not answer.")
        comes_to_say(page, "#link", "Live")

        daemon.kill()
        comes_to_say(page, "#verdict", "this page is stale")
        mosquitto.stop()
        daemon.start()
        comes_to_say(page, "#verdict", "No broker")
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(page.locator("#chosen-state")).to_have_text("Unknown")
    assert all(url.startswith(home) for url in requests)


def test_a_thousand_sensors_are_a_screenful_that_the_keyboard_can_search(page):
    plan = plan_of([f"s{n}" for n in range(1000)], RADIO | {"subchannels": 16}, limit=100, duration_s=0.01)
    stage = Stage(plan).play(3)
    with web.serve(("127.0.0.1", 0), stage.routes) as url:
        page.goto(url)
        expect(page.locator("#found")).to_have_text("1\N{EN DASH}25 of 1,000")
        assert page.locator("*").count() < 500
        expect(page.locator("#cost")).to_contain_text(re.compile(r"How much power does it spend\?\s+[\d.]+ .?W in all"))
        page.get_by_role("button", name="Next").press("Enter")
        expect(page.locator("#found")).to_contain_text("26")

        page.get_by_role("searchbox").fill("S99")
        expect(page.locator("#found")).to_have_text("11 sensors")
        for key in ("Tab", "Tab", "Tab", "Enter"):
            page.keyboard.press(key)
        second = page.locator("#rows button").nth(1).text_content()
        expect(page.locator("#chosen-label")).to_have_text(second)
        expect(page.locator("#facts")).to_contain_text("Limit1 s")
        stage.play(2)
        comes_to_say(page, "#about", "slot 4")
        expect(page.locator(":focus")).to_have_text(second)

        page.get_by_role("searchbox").fill("nobody")
        expect(page.locator("#found")).to_contain_text("No sensor")


def test_sleepers_and_lorawan_devices_each_show_their_batteries_and_packets(page):
    stage = Stage(plan_of([MARKUP], SLEEPERS)).play(400)
    with web.serve(("127.0.0.1", 0), stage.routes) as url:
        page.goto(url)
        years = stage.readings(stage.now)["battery_days_left"][0] / 365.25
        expect(page.locator("#cost p")).to_have_text(f"{MARKUP} has {years:.1f} years left")
        assert page.get_attribute("#plot", "aria-label").startswith("Over the last 3 min, the age rose to")
        stage.poll(stage.now + 600)
        stage.catch_up()
        comes_to_say(page, "#verdict", "No: 1 of 1 sensor is offline")
        stage.troubles = [Trouble.GATEWAY_SILENT]
        stage.poll(stage.now)
        comes_to_say(page, "#verdict", "Gateway radio silent")

    plan = lorawan.config(limit_s=3 * 3600).plan
    stage = Stage(replace(plan, sensors=(replace(plan.sensors[0], name="<b>Shed"),)))
    stage.troubles = [Trouble.RELOAD_REFUSED]
    for counter in range(3):
        stage.poll(counter * 7200)
        stage.receive(Notice(0, Uplink(counter, battery=BatteryLevel(38))), stage.now, MARKUP.encode())
    with web.serve(("127.0.0.1", 0), stage.routes) as url:
        page.goto(url)
        expect(page.locator("#cost p")).to_have_text("<b>Shed has 38 % left")
        expect(page.locator("#chosen-id")).to_have_text(lorawan.EUI)
        expect(page.locator("#reading")).to_have_text(MARKUP)
        expect(page.locator("#notices")).to_contain_text("Reload refused")
        expect(page.locator("#rows .mean")).to_contain_text("/ 3 h")
        expect(page.locator("#picture-title")).to_have_text("Recent uplinks")
        assert page.get_attribute("#picture", "aria-label").startswith("3 heard")
        assert fits(page, NARROW_DESKTOP)
        assert page.locator("#rows th").bounding_box()["width"] > 150

    with web.serve(("127.0.0.1", 0), Stage(replace(plan, sensors=())).routes) as url:
        page.goto(url)
        expect(page.locator("#verdict")).to_have_text("No device has been heard yet")
