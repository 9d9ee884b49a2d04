"""`fresh` is a promise, whatever happens to the sensors, the broker, the gateway radio, the daemon or the machine.

1. Fresh means that the newest sample is within the deadline now.
2. A break takes its own length off a silence, and no more. A frame with no data ends no silence.
3. `last_seen` moves only with a sample. After a downtime of unknown length, no sensor is fresh until it is heard.
4. An outage is never repaid.
5. A reload changes nothing for a sensor whose settings are the same.
"""

import json
import random
import re
from datetime import datetime

import msgspec
import pytest
from structlog.testing import capture_logs

from aoi_adapters.cli.status_reply import Status
from aoi_adapters.cli.status_table import sensor_table
from aoi_adapters.monitoring.metrics import DaemonStats
from aoi_adapters.monitoring.page.overview import Overview, Question
from tests.adapters.daemon.site import EPOCH_S, LIMIT_SLOTS, PERIOD_SLOTS, TIMEOUT_SLOTS, Site
from tests.adapters.monitoring import views

DEADLINE_SLOTS = 4 * LIMIT_SLOTS
HOUR_S, DAY_S = 3600, 86_400
CELLS = [
    (wakes, clock) for wakes in ("every_slot", "to_report", "to_send") for clock in ("timer", "lockstep", "gateway")
]
CELLS.append(("on_interval", "timer"))
# For how long after it is heard a sensor may be quiet, before its timeout even begins.
MAX_PAUSE_SLOTS = {"every_slot": 0, "to_report": 25, "to_send": 25, "on_interval": 100}


@pytest.fixture
def make_site(tmp_path, monkeypatch):
    sites = []

    def make(*settings):
        sites.append(Checked(tmp_path / str(len(sites)), monkeypatch, *settings))
        return sites[-1]

    with capture_logs():
        yield make
    for site in sites:
        site.close()


class Checked(Site):
    """A site that compares each view with its own record."""

    rounding_slots = 2  # each restart may round a slot more

    def rows(self):
        return views.status(self.driver.snapshot())["sensors"]

    def check(self):
        snapshot, past = self.driver.observe()
        status = views.status(snapshot)
        scrape = b"".join(self.metrics.page("c", snapshot, DaemonStats(0, 0, 0, 0))).decode()
        page = json.loads(Overview("c", snapshot, past).answer(Question(), True))["table"]["rows"]
        table = sensor_table(msgspec.convert(status, Status), rows=None, width=400)
        terminal = "\n".join(map(" ".join, zip(*(column.cells for column in table.columns), strict=True)))
        for place, sensor in enumerate(self.sensors):
            row, summary = status["sensors"][sensor.id], snapshot.summary(place)
            states = {
                row["state"],
                summary.state,
                next(one["state"] for one in page if one["id"] == sensor.id),
                re.search(rf'aoi_sensor_state{{sensor="{sensor.id}",state="(\w+)"', scrape)[1],
                re.search(rf"{sensor.id} +(not heard|over limit|[a-z]+)", terminal)[1].replace(" ", "_"),
            }
            assert len(states) == 1
            self.check_age(sensor, row, status["slot_duration_s"])
            if self.loop_turns:  # or the record has samples that are yet to be read
                self.check_silence(sensor, row)
                self.check_last_seen(sensor, summary.last_seen)
            self.check_no_repayment(sensor)
            self.check_flags(sensor, row, summary, scrape)
        return [status["sensors"][sensor.id]["state"] for sensor in self.sensors]

    def check_age(self, sensor, row, cell_slot_s):
        if not (sensor.samples and sensor.age_is_known):
            assert row["state"] != "fresh", "rule 3"
            return
        age_slots = (self.now - sensor.samples[-1]) / self.slot_s
        assert row["state"] != "fresh" or age_slots <= DEADLINE_SLOTS + 1, "rule 1"
        shown_slots = row["age_slots"] * cell_slot_s / self.slot_s
        if sensor.clock_error_s == self.clock_error_s * (not sensor.before_reboot):
            wait_slots = self.clock == "lockstep"  # a slot that also waits for a lost update still counts as one
            assert shown_slots >= age_slots - 1 - wait_slots, "rule 1"

    def check_silence(self, sensor, row):
        silence_slots = self.silence_s(sensor) / self.slot_s
        if silence_slots > TIMEOUT_SLOTS + MAX_PAUSE_SLOTS[self.wakes] + self.rounding_slots:
            assert row["health"] == "silent", "rule 2"
        elif silence_slots < TIMEOUT_SLOTS - self.rounding_slots:
            assert row["health"] != "silent", "rule 2"

    def check_last_seen(self, sensor, last_seen):
        if not sensor.samples:
            assert last_seen is None, "rule 3"
            return
        error_s = last_seen.timestamp() - (EPOCH_S + sensor.samples[-1] + sensor.clock_error_s)
        # What came while the loop stood still is dated to when it stopped.
        assert -sensor.unread_s.get(sensor.samples[-1], 0) - self.slot_s - 1 <= error_s <= 1, "rule 3"

    def check_no_repayment(self, sensor):
        recent = [at for at in sensor.samples if at > self.now - 5 * PERIOD_SLOTS * self.slot_s]
        assert len(recent) <= 9, "rule 4"

    def check_flags(self, sensor, row, summary, scrape):
        stale = row["age_slots"] > row["max_age_slots"]
        assert row["stale"] == summary.stale == (f'aoi_sensor_stale{{sensor="{sensor.id}"}} 1' in scrape) == stale
        assert summary.last_seen == (datetime.fromisoformat(row["last_seen"]) if "last_seen" in row else None)


def broker_break(site, rng):
    site.set_broker(False)
    site.run(rng.choice([0.02, 1, 7, 60]))
    site.check()
    site.set_broker(True)


def gateway_break(site, rng):
    site.has_radio = False
    site.run(rng.choice([12, 60]) if site.clock == "gateway" else 0)
    site.check()
    site.has_radio = True
    site.run(1)


def stand_still(site, rng):
    site.set_loop(False)
    site.run(rng.choice([12, 60]))
    site.check()
    site.set_loop(True)


def die_or_return(site, rng):
    sensor = rng.choice(site.sensors)
    sensor.sends = rng.choice(["nothing", "empty frames"]) if sensor.sends == "data" else "data"
    site.run(60)


def restart(site, rng):
    site.rounding_slots += 1
    reboot_with = rng.choice([None, None, "a clock", "the time it stopped", "1970"])
    site.restart(rng.choice([0.5, 5, 3000]), crash=rng.random() < 0.4, reboot_with=reboot_with)


def set_clock(site, rng):
    site.set_clock()


def reload(site, rng):
    before = site.rows()
    site.reload(rename=True)
    after = site.rows()
    assert [after[sensor.id] for sensor in site.sensors] == [before[sensor.id] for sensor in site.sensors], "rule 5"


EVENTS = [broker_break, gateway_break, stand_still, die_or_return, restart, restart, set_clock, reload]


def play(site, seed, events=EVENTS):
    rng = random.Random(seed)
    site.run(3 * PERIOD_SLOTS)
    for event in rng.sample(events, len(events)):
        event(site, rng)
        site.check()
        site.run(rng.choice([0.5, 4, 25]))
        site.check()


@pytest.mark.parametrize("limit_s", [5, 900, DAY_S])
@pytest.mark.parametrize(("wakes", "clock"), CELLS)
def test_no_run_of_events_breaks_a_rule(make_site, wakes, clock, limit_s):
    play(make_site(wakes, clock, limit_s), seed=f"{wakes} {clock} {limit_s}")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("limit_s", [5, 900, DAY_S])
@pytest.mark.parametrize(("wakes", "clock"), [cell for cell in CELLS if "lockstep" not in cell])
def test_nor_do_many_more_runs(make_site, wakes, clock, limit_s, seed):
    """Lockstep counts slots, so its ages fall further behind the clock with each slot that waits for a lost update."""
    play(make_site(wakes, clock, limit_s), seed=f"other {seed} {wakes} {clock} {limit_s}")


@pytest.mark.parametrize(("wakes", "clock"), CELLS[:-1])
def test_reloads_change_no_command(make_site, wakes, clock):
    runs = []
    for reloads in (False, True):
        site = make_site(wakes, clock, 900)
        for _ in range(24):
            site.run(3.5)
            if reloads:
                site.reload(rename=True)
        runs.append((site.commands, [site.rows()[sensor.id] for sensor in site.sensors]))
    assert runs[0] == runs[1]


def network(make_site, limit_s):
    site = make_site("on_interval", "timer", limit_s)
    site.run(100)
    assert site.check() == ["fresh", "fresh"]
    return site


def test_a_dead_daily_sensor_is_noticed_although_the_broker_restarts_each_night(make_site):
    site = network(make_site, DAY_S)
    site.sensors[0].sends = "nothing"
    for _ in range(14):
        site.set_broker(False)
        site.run(2 / site.slot_s)
        site.set_broker(True)
        site.run((DAY_S - 2) / site.slot_s)
        states = site.check()
    assert states == ["silent", "fresh"]


def test_empty_frames_keep_no_device_fresh(make_site):
    site = network(make_site, 2 * HOUR_S)
    site.sensors[0].sends = "empty frames"
    for _ in range(5):
        site.run(30)
        states = site.check()
    assert states == ["silent", "fresh"]


def test_data_that_grew_old_while_the_broker_was_down_is_stale(make_site):
    site = network(make_site, 2 * HOUR_S)
    site.run(600)  # so that the break hardly moves the recent mean
    site.set_broker(False)
    site.run((4 * HOUR_S + 2400) / site.slot_s)
    site.set_broker(True)
    for sensor in site.sensors:
        sensor.sends = "nothing"
    site.run(20)
    assert site.check() == ["stale", "stale"]


@pytest.mark.parametrize("boots_with", ["the time it stopped", "1970"])
def test_after_six_hours_off_with_no_clock_the_age_is_unknown_until_the_clock_is_set(make_site, boots_with):
    site = network(make_site, 900)
    site.restart(6 * HOUR_S / site.slot_s, reboot_with=boots_with)
    assert site.check() == ["not_heard", "not_heard"]
    site.set_clock()
    assert site.check() == ["stale", "stale"]


@pytest.mark.parametrize("boots_with", ["the time it stopped", "1970"])
def test_the_totals_of_a_sensor_that_is_heard_before_the_clock_is_set_include_the_downtime(make_site, boots_with):
    totals = []
    for clock in ("a clock", boots_with):
        site = network(make_site, 900)
        site.restart(6 * HOUR_S / site.slot_s, reboot_with=clock)
        site.run(20)
        site.set_clock()
        totals.append([site.rows()[site.sensors[0].id][name] for name in ("stale_slots", "age_integral_slots2")])
    assert totals[1] == pytest.approx(totals[0], rel=1e-3)


def test_a_right_clock_after_a_boot_in_1970_dates_the_samples_from_before_it(make_site):
    site = network(make_site, 900)
    site.sensors[0].sends = "nothing"
    site.restart(5, reboot_with="1970")
    site.run(20)
    site.restart(6 * HOUR_S / site.slot_s, reboot_with="a clock")
    assert site.check() == ["stale", "not_heard"]  # the second was last heard in 1970, so its age is unknown


def test_a_crash_just_after_the_clock_is_set_does_not_date_a_sample_to_1970(make_site):
    site = network(make_site, 900)
    site.restart(5, reboot_with="1970")
    site.run(30)
    site.set_clock()
    site.restart(300, crash=True, reboot_with="a clock")
    assert site.check() == ["stale", "stale"]


def test_a_gateway_that_was_off_for_forty_days_shows_data_that_old(make_site):
    site = network(make_site, DAY_S)
    site.restart(40 * DAY_S / site.slot_s, reboot_with="a clock")
    assert site.check() == ["stale", "stale"]


def test_ages_grow_while_the_loop_stands_still(make_site):
    site = make_site("every_slot", "timer", 5)
    site.run(100)
    site.set_loop(False)
    site.run(60)
    assert site.check() == ["unknown", "unknown"]
    assert views.status(site.driver.snapshot())["loop_stopped"]
