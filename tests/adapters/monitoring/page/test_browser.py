"""The page in headless Chromium."""

import contextlib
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
TABLET = {"width": 1024, "height": 640}
NEW_YEAR = 1_767_225_600  # 2026-01-01T00:00:00Z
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
    with browser.new_context(viewport=NARROW_DESKTOP, locale="en-GB", timezone_id="Europe/Zurich") as context:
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


@contextlib.contextmanager
def visit(page, stage, link=""):
    with web.serve(("127.0.0.1", 0), stage.routes) as url:
        page.goto(url + link)
        yield url


def network(names, limit_s=7200):
    """LoRaWAN devices, whose DevEUIs are ab00000000000000 and upwards."""
    plan = lorawan.config(limit_s=limit_s).plan
    devices = (replace(plan.sensors[0], id=f"ab{n:014x}", name=name, steering=None) for n, name in enumerate(names))
    stage = Stage(replace(plan, sensors=tuple(devices)))
    stage.set_clock(NEW_YEAR)
    return stage


def send(stage, times_s, percents):
    """At each time, the devices that have a charge in `percents` send."""
    for time_s in times_s:
        stage.wait(time_s)
        for device, percent in percents.items():
            stage.receive(Notice(device, Uplink(time_s // times_s.step, battery=BatteryLevel(percent))), time_s)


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
        assert page.locator("*").count() < 600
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
        comes_to_say(page, "#verdict", "No: 1 of 1 sensor is offline")
        stage.troubles = [Trouble.GATEWAY_SILENT]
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


def test_a_sensor_past_its_deadline_is_stale_in_any_state_with_a_clock_time(page):
    stage = network(["Dead", "Well"], limit_s=900)
    send(stage, range(0, 3601, 900), {0: 50, 1: 50})
    send(stage, range(4500, 14_401, 900), {1: 50})
    page.clock.set_system_time(NEW_YEAR + 14_400)
    with visit(page, stage):
        expect(page.locator("#rows tr").first).to_contain_text(
            re.compile(r"Deadlast seen 0?2:00:00\s+Silentand stale\s+3 hdeadline 60 min")
        )
        expect(page.locator("#rows tr").last).not_to_contain_text("stale")
        expect(page.locator("#facts")).to_contain_text(re.compile("Last seen0?2:00:00Deadline60 min"))
        page.clock.set_system_time(NEW_YEAR + 86_400)
        stage.troubles = [Trouble.NO_BROKER]
        comes_to_say(page, "#chosen-state", "Unknown and stale")
        expect(page.locator("#reasons")).to_contain_text("1 of 2 sensors is stale")
        expect(page.locator("#facts")).to_contain_text(re.compile("Last seen1 Jan, 0?2:00"))


def test_it_names_the_policy_and_shows_each_virtual_queue(page):
    stage = Stage(replace(plan_of("abc", SLEEPERS | {"wakes": "every_slot"}, limit=3), policy="dpp", v=100)).play(30)
    queues = stage.readings(stage.now)["virtual_queue"]
    assert queues.any()
    with visit(page, stage, "#order=config"):
        expect(page.locator("#about")).to_contain_text("dpp policy")
        expect(page.locator("#rows .queue").first).to_be_visible()
        assert list(map(float, page.locator("#rows .queue").all_text_contents())) == pytest.approx(queues, abs=0.5)
        assert fits(page, TABLET)


def test_the_address_names_what_is_shown_and_back_returns_to_it(page):
    stage = network(["Attic", "Barn", "Barn door"])
    stage.routes["/status"] = lambda: web.Response(b"{}")
    chosen = page.locator("#chosen-label")
    with visit(page, stage) as url:
        page.get_by_role("button", name="Barn door").click()
        expect(chosen).to_have_text("Barn door")
        page.go_back()
        expect(chosen).to_have_text("Attic")

        page.get_by_role("button", name="Attic").click()
        page.get_by_role("combobox").select_option("loss")
        page.get_by_role("searchbox").fill("door")
        expect(page).to_have_url(re.compile("#find=door&order=loss&sensor=ab00000000000002$"))
        page.get_by_role("link", name="JSON").click()
        page.go_back()
        expect(page.locator("#rows button")).to_have_text(["Barn door"])
        expect(page.get_by_role("searchbox")).to_have_value("door")
        expect(page.get_by_role("combobox")).to_have_value("loss")

        page.goto(f"{url}#sensor=AB00000000000001&order=nonsense&start=-1")
        expect(chosen).to_have_text("Barn")
        page.goto(f"{url}#sensor=gone")
        expect(page.locator("#missing")).to_contain_text("No sensor has the id gone")
        expect(page.locator("#missing")).to_be_visible()
        expect(chosen).to_be_hidden()


def test_a_link_opens_at_its_sensor_and_a_row_chosen_by_keyboard_stays_in_sight(page):
    page.set_viewport_size(PHONE)
    with visit(page, network([f"Tank {n}" for n in range(30)]), "#sensor=ab00000000000003"):
        expect(page.locator("#chosen-title")).to_be_in_viewport()
        for number, viewport in enumerate([PHONE, TABLET], 21):
            assert fits(page, viewport)
            row = page.get_by_role("button", name=f"Tank {number}")
            row.press("Enter")
            expect(page.locator("#chosen-label")).to_have_text(f"Tank {number}")
            expect(row).to_be_in_viewport()
        expect(page.locator("#plot")).to_be_in_viewport()


def test_a_search_ignores_accents_and_a_long_name_is_whole_but_takes_little_room(page):
    long_name = "Cold store " * 20 + "annexe"
    stage = network(["Café Zürich", long_name])
    send(stage, range(0, 1, 60), {0: 90, 1: 10})
    page.set_viewport_size(PHONE)
    with visit(page, stage):
        expect(page.locator("#first")).to_have_text(long_name)
        assert page.locator("#cost").bounding_box()["height"] < PHONE["height"] / 4
        for text in ("cafe", "ZURICH", "cafe\N{COMBINING ACUTE ACCENT}"):
            for typed, name in [(text, "Café Zürich"), ("annexe", long_name)]:
                page.get_by_role("searchbox").fill(typed)
                expect(page.locator("#rows button")).to_have_text([name])
        expect(page.locator("#chosen-label")).to_have_text(long_name)
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def test_a_silent_device_is_sorted_by_its_last_charge_and_a_small_mean_has_its_own_unit(page):
    stage = network(["Full", "Dead", "Half"])
    send(stage, range(0, 1200, 240), {0: 99, 1: 2, 2: 50})
    with visit(page, stage, "#order=battery"):
        expect(page.locator("#rows .mean").first).to_have_text(re.compile(r"^[1-9][\d.]* (s|min) / 2 h$"))
        send(stage, range(86_400, 86_401, 240), {0: 99, 2: 50})
        comes_to_say(page, "#rows", "Silent")
        expect(page.locator("#rows .battery")).to_have_text(["2 %", "50 %", "99 %"])


def test_a_broker_break_hides_no_battery_and_sensors_have_time_to_reconnect_after_it(page):
    stage = Stage(plan_of("abc", SLEEPERS, limit=4, duration_s=0.1, offline_after_slots=10)).play(100)
    with visit(page, stage):
        stage.listen(stage.now, has_broker=False)
        stage.wait(stage.now + 30)
        stage.troubles = [Trouble.NO_BROKER]
        comes_to_say(page, "#verdict", "No broker")
        expect(page.locator("#cost p")).to_contain_text("left")

        stage.listen(stage.now)
        stage.troubles = []
        stage.wait(stage.now + 4)
        comes_to_say(page, "#verdict", "^(?!No broker)")
        assert "Nothing heard" not in page.text_content("#freshness")
        stage.wait(stage.now + 10)
        comes_to_say(page, "#verdict", "Nothing heard")
