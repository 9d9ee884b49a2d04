"""Overruns at 50 ms slots with no page open and with ten, and what a page costs its browser.

Pages open "elsewhere" are their requests alone, all ten at once. Those open "here" are real, in a Chromium that
shares this machine's cores with the daemon, the broker and the sensors.
"""

import contextlib
import math
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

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


def watch_with_requests(daemon):
    done = threading.Event()

    def ask(page):
        sizes = []
        while not done.wait(1):
            status, body = daemon.get(f"/page/cell?sensor=s{page + 1}")
            assert status == 200, body
            sizes.append(len(body))
        return sizes

    with ThreadPoolExecutor(PAGES) as pages, contextlib.ExitStack() as stack:
        stack.callback(done.set)
        sizes = pages.map(ask, range(PAGES))
        watched = watch(daemon)
    return f"{watched}  {traffic(list(sizes), SECONDS)}"


def watch_with_browser(daemon, path):
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))  # this thread, and what it starts, get only spare time
    with chromium(path) as browser, browser.new_context() as context:
        pages = [context.new_page() for _ in range(PAGES)]
        for page in pages:
            page.goto(f"http://{daemon.address}/")
            page.wait_for_selector("#rows tr")
        for page in pages:
            take_sizes(page)
        began, tools = time.monotonic(), context.new_cdp_session(pages[-1])
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        watched = watch(daemon)
        spent = {one["name"]: one["value"] for one in tools.send("Performance.getMetrics")["metrics"]}
        sizes = [take_sizes(page) for page in reversed(pages)]
        drawing_ms = spent["TaskDuration"] / len(sizes[0]) * 1e3
        return f"{watched}  {traffic(sizes, time.monotonic() - began)}  {drawing_ms:15.0f} ms"


def take_sizes(page):
    """Of the answers that it has had since the last call, in bytes."""
    return page.evaluate("""() => {
        const sizes = performance.getEntriesByType("resource").map((entry) => entry.encodedBodySize);
        performance.clearResourceTimings();
        return sizes;
    }""")


def traffic(sizes, seconds):
    return f"{sum(map(len, sizes)) / seconds:16.1f}  {max(sizes[0]) / 1e3:7.0f} kB"


def main(folder):
    print("sensors  ten pages      overruns  daemon CPU  answers a second  one answer  browser CPU for it")
    for sensors, batched in CASES:
        sections = {"slot": {"duration_s": SLOT_S}, "radio": {"subchannels": SUBCHANNELS, "airtime_s": SLOT_S}}
        with Mosquitto(folder) as broker, scripted_sensors(broker.port, sensors, batched) as play:
            play(math.inf)
            with Daemon(folder / str(sensors), broker.url, sensors, max(sensors / 10, 4), **sections) as daemon:
                until(daemon.ready)
                daemon.run_for(100)
                print(f"{sensors:7}  closed     {watch(daemon)}")
                print(f"{sensors:7}  elsewhere  {watch_with_requests(daemon)}")
                if path := which("chromium"):
                    with ThreadPoolExecutor(1) as thread:
                        print(f"{sensors:7}  here       {thread.submit(watch_with_browser, daemon, path).result()}")
