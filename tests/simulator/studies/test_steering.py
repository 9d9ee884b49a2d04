"""The cell, a simulated server and a class A device, in a closed loop."""

import functools
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from aoi_simulator.cli import app as aoisim
from aoi_simulator.studies import steering
from aoi_simulator.world.class_a import Habits
from aoi_simulator.world.faults import Faults
from tests.adapters.cli.test_aoictl import invoke
from tests.lorawan import EUI, chirpstack_uplink, config, history_of

DAY_SLOTS = 864_000
SERVERS = [{}, {"server": "things-stack", "application": "farm@ttn"}]


def trial(history=None, days=None, server=None, **faults):
    settings = config(3600, **(server or {})).settings
    return steering.Trial(settings, settings.sensors[0], history, Faults(**faults), days=days)


def bursty(frames):
    """Ten minutes apart, with about a third lost."""
    rng = np.random.default_rng(0)
    counters = np.cumsum(np.where(rng.random(frames) < 0.15, 1 + rng.geometric(1 / 3, frames), 1))
    return history_of(counters.tolist())


def test_bursts_of_loss_are_made_up_for_with_few_more_uplinks_than_hindsight_needs():
    lossy = trial(bursty(9000))
    steered, best = steering.play(lossy), steering.best_fixed(lossy)
    assert steered.mean_age_s < 1.02 * 3600
    assert steered.uplinks_per_day < 1.15 * best.uplinks_per_day
    assert steered.downlinks < steered.days / 2


def test_the_limit_holds_with_a_third_of_the_downlinks_lost():
    outcome = steering.play(trial(days=60, server=SERVERS[1], update_loss=0.3, downlink_loss=1 / 3))
    assert 0.9 < outcome.mean_age_s / 3600 < 1.02


@pytest.mark.parametrize("server", SERVERS, ids=["chirpstack", "things-stack"])
@pytest.mark.parametrize(
    ("fault", "days", "flag"),
    [
        ({"deaf": (EUI,)}, 3, "unresponsive"),
        ({"reboot": 0.2}, 3, "rejoined"),
        ({"dead": ((EUI, 60_000, 7 * DAY_SLOTS),), "downlink_loss": 0.5}, 9, "silent"),
    ],
)
def test_a_faulty_device_gets_no_more_than_its_budget_and_is_flagged(server, fault, days, flag):
    outcome = steering.play(trial(days=days, server=server, **fault))
    assert 1 <= outcome.most_downlinks_in_a_day <= 2
    assert flag in outcome.flags


@pytest.mark.parametrize("form", ["events", "table"])
def test_compare_shows_what_steering_would_do_for_a_config_that_only_watches(tmp_path, form):
    counters = [counter for counter in range(300) if counter % 10 != 5]
    events = "\n".join(json.dumps(chirpstack_uplink(counter, 600 * counter)[1]) for counter in counters)
    table = "\n".join(["Device;Time (s);Frame counter", *(f"shed;{600 * one},0;{one}" for one in counters)])
    (tmp_path / "trace").write_text(events if form == "events" else table)
    (tmp_path / "cell.yaml").write_text(
        f"cell: a\nlorawan: {{server: chirpstack, application: a}}\nsensors: [{{id: {EUI}, max_mean_age_s: 1800}}]"
    )
    printed = invoke(aoisim, "compare", tmp_path / "cell.yaml", "--trace", tmp_path / "trace", "--json").stdout
    ways = json.loads(printed.splitlines()[-1])["sensors"][EUI]
    assert (ways["as_it_is"]["mean_age_s"], ways["as_it_is"]["downlinks"]) == (pytest.approx(360, rel=0.03), 0)
    assert ways["best_fixed"]["uplinks_per_day"] < ways["steered"]["uplinks_per_day"] < 50


@functools.cache
def with_habits(habits):
    return steering.play(replace(trial(days=12), habits=habits))


@pytest.mark.parametrize(
    "habits",
    [Habits(empty_frames_per_day=24), Habits(replies=True), Habits(resent_per_day=20), Habits(alarms_per_day=5)],
    ids=["empty frames", "replies", "resent history", "alarms"],
)
def test_an_obedient_device_that_sends_other_frames_too_needs_few_more_commands(habits):
    outcome = with_habits(habits)
    assert outcome.mean_age_s < 3600
    assert 1 <= outcome.downlinks <= 1.5 * with_habits(Habits()).downlinks
    assert "unresponsive" not in outcome.flags


def compared(tmp_path, times_s, model, *options):
    rows = (f"{EUI},{time_s},{counter}" for counter, time_s in enumerate(times_s))
    (tmp_path / "trace").write_text("\n".join(["device,time_s,frame_counter", *rows]))
    sensors = [{"id": EUI, "max_mean_age": "20m", "model": model}]
    (tmp_path / "cell.yaml").write_text(
        json.dumps({"cell": "a", "lorawan": {"server": "chirpstack", "application": "a"}, "sensors": sensors})
    )
    return invoke(aoisim, "compare", tmp_path / "cell.yaml", "--trace", tmp_path / "trace", *options).stdout


def test_no_interval_mends_a_nightly_sleep(tmp_path):
    by_day = [time_s for time_s in range(0, 4 * 86400, 900) if time_s % 86400 < 14 * 3600]
    ways = json.loads(compared(tmp_path, by_day, "milesight-em300", "--json").splitlines()[-1])["sensors"][EUI]
    assert list(ways) == ["as_it_is", "steered"]
    assert "sleeps" in ways["as_it_is"]["flags"]
    assert ways["steered"]["mean_age_s"] == pytest.approx(ways["as_it_is"]["mean_age_s"], rel=0.1)
    assert ways["as_it_is"]["mean_age_s"] > 1.8 * 3600


@pytest.mark.parametrize(
    ("times_s", "model", "labels"),
    [
        (range(0, 30_000, 600), "milesight-em300", ["as it is", "steered", "best fixed"]),
        (range(0, 30_000, 600), None, ["as it is", "with a model", "best fixed"]),
        ([28_800 * n + late_s for n in range(9) for late_s in (0, 20)], "milesight-em300", ["as it is"]),
    ],
    ids=["a timer", "no model", "a door"],
)
def test_only_a_device_that_can_be_steered_has_a_steered_row(tmp_path, times_s, model, labels):
    table = compared(tmp_path, times_s, model).partition("Over ")[0]
    assert re.findall("as it is|steered|with a model|best fixed", table) == labels


def test_every_row_gives_its_peak_and_stale_time_and_the_fixed_rival_keeps_the_deadline_too():
    settings = config(4 * 3600, sensor={"max_age": "2h"}).settings
    history = history_of([counter for counter in range(600) if not 100 < counter < 118])  # one gap of 3 h
    ways = steering.compare(steering.Trial(settings, settings.sensors[0], history))
    as_it_is, best = ways["as_it_is"], ways["best_fixed"]
    assert (as_it_is.peak_age_slots, as_it_is.stale_slots, as_it_is.keeps_deadline) == (108_000, 36_000, False)
    assert 0 < best.stale_share <= 0.01
    assert best.interval_s < 2 * 3600 < ways["steered"].peak_age_s
