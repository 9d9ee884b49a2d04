"""Overruns at 50 ms slots with no page open and with ten, and what a page costs its browser."""

import math
import time

from benchmarks.peers import SUBCHANNELS, scripted_sensors
from tests.adapters.monitoring.page.browser import chromium
from tests.processes import Daemon, Mosquitto, until, which

CASES = ((10, False), (1000, True))  # sensors, and whether they report in a batch
SLOT_S, PAGES, SECONDS = 0.05, 10, 30


def watch(daemon):
    """Overruns, slots, and the daemon's share of a core."""
    before = daemon.metrics()
    time.sleep(SECONDS)
    after = daemon.metrics()
    names = ("aoi_slot_overruns_total", "aoi_slots_total", "aoi_process_cpu_seconds_total")
    overruns, slots, cpu_s = (after[name] - before[name] for name in names)
    return f"{overruns:4.0f} of {slots:4.0f}  {cpu_s / SECONDS:10.1%}"


def open_page(context, daemon):
    page = context.new_page()
    page.goto(f"http://{daemon.address}/")
    page.wait_for_selector("#rows tr")
    return page


def answers(page):
    """The size of each that it has had since the last call, in bytes."""
    return page.evaluate("""() => {
        const sizes = performance.getEntriesByType("resource").map((entry) => entry.encodedBodySize);
        performance.clearResourceTimings();
        return sizes;
    }""")


def main(folder):
    if not (path := which("chromium")):
        print("skipped: chromium is not installed")
        return
    print("sensors  pages      overruns  daemon CPU  answers a second  one answer  browser CPU for it")
    for sensors, batched in CASES:
        sections = {"slot": {"duration_s": SLOT_S}, "radio": {"subchannels": SUBCHANNELS, "airtime_s": SLOT_S}}
        with Mosquitto(folder) as broker, scripted_sensors(broker.port, sensors, batched) as play:
            play(math.inf)
            with Daemon(folder / str(sensors), broker.url, sensors, max(sensors / 10, 4), **sections) as daemon:
                until(daemon.ready)
                daemon.run_for(100)
                print(f"{sensors:7}  {0:5}  {watch(daemon)}")
                with chromium(path) as browser, browser.new_context() as context:
                    print(f"{sensors:7}  {PAGES:5}  {watch_with_pages(context, daemon)}")


def watch_with_pages(context, daemon):
    pages = [open_page(context, daemon) for _ in range(PAGES)]
    for page in pages:
        answers(page)
    began, tools = time.monotonic(), context.new_cdp_session(pages[-1])
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})
    watched = watch(daemon)
    busy_s = {one["name"]: one["value"] for one in tools.send("Performance.getMetrics")["metrics"]}["TaskDuration"]
    sizes = [answers(page) for page in reversed(pages)]
    rate = sum(map(len, sizes)) / (time.monotonic() - began)
    return f"{watched}  {rate:16.1f}  {max(sizes[0]) / 1e3:7.0f} kB  {busy_s / len(sizes[0]) * 1e3:15.0f} ms"
