"""One history of uplinks, as the daemon's cell, `aoictl init` and `aoisim compare` each see it."""

import json

import numpy as np
import pytest

from aoi_adapters.cli.aoictl import app as aoictl
from aoi_adapters.config.lorawan import application_of
from aoi_adapters.units import span
from aoi_simulator.cli import app as aoisim
from tests.adapters.cli.test_aoictl import invoke
from tests.lorawan import EUI, Lone, chirpstack_uplink, config


def made_up(seed):
    """The events that arrive, each with its time and whether it holds a sample; and the timer's interval, or None."""
    rng = np.random.default_rng(seed)
    interval_s, loss = float(rng.choice([120, 900, 3600])), rng.choice([0, 0.1, 0.3])
    has_timer, counts = seed % 4 != 3, seed % 5 != 4
    gaps_s = interval_s * (rng.uniform(0.99, 1.01, 50) if has_timer else rng.exponential(1, 50))
    frames = [(time_s, True) for time_s in gaps_s.cumsum()]
    for has_data, most in ((False, 60), (True, 8)):  # empty frames and alarms
        frames += [(time_s, has_data) for time_s in rng.uniform(0, gaps_s.sum(), rng.integers(most))]
    events, counter, session = [], 0, 1
    for time_s, has_data in sorted(frames):
        if rng.random() < 0.02:
            counter, session = 0, session + 1
        changes = {"devAddr": f"{session:08x}"} | ({} if has_data else {"fPort": 0, "data": "", "object": {"a": 0}})
        if rng.random() < 0.1:
            changes["time"] = "1980-01-06T00:00:18Z"
        too_soon = not counts and events and time_s - events[-1][0] < 15  # to tell from a repeat
        if rng.random() >= loss and not too_soon:
            event = chirpstack_uplink(counter if counts else 0, time_s, **changes)
            events += [(time_s, has_data, event)] * rng.choice([1, 2], p=[0.9, 0.1])
        counter += 1
    return events, interval_s if has_timer else None


def seen_live(events, first_s, last_s):
    """The cell's readings, had it started with the first sample. Its mean age is taken at the last."""
    settings, device = config(downlinks_per_day=0).settings, Lone(downlinks_per_day=0)
    application = application_of(settings.lorawan, settings.sensors, [EUI], pytest.fail)
    age_sums = {}
    for time_s, _, (topic, event) in events:
        device.wait(time_s - device.now)
        age_sums[time_s] = device.cell.readings(device.now)["age_integral_slots2"][0] * settings.slot_s**2
        device.tell(application.read(topic, json.dumps(event).encode()).news)
    readings = {name: None if np.isnan(device[name]) else device[name] for name in ("interval_s", "sample_loss")}
    return readings | {
        "uplinks": device["updates"],
        "mean_age_s": (age_sums[last_s] - age_sums[first_s]) / (last_s - first_s),
    }


def near(value, share):
    return None if value is None else pytest.approx(value, rel=share)


@pytest.mark.parametrize("seed", range(12))
def test_all_three_agree_with_each_other_and_with_the_times(tmp_path, seed):
    events, true_interval_s = made_up(seed)
    samples_s = np.unique([time_s for time_s, has_data, _ in events if has_data])
    true_age_s = (np.diff(samples_s) ** 2).sum() / 2 / np.ptp(samples_s)
    saved, cell = tmp_path / "events", tmp_path / "cell.yaml"
    saved.write_text("\n".join(json.dumps(event) for _, _, (_, event) in events))

    live = seen_live(events, samples_s[0], samples_s[-1])
    assert live["uplinks"] == len({time_s for time_s, _, _ in events})
    assert live["mean_age_s"] == pytest.approx(true_age_s, abs=0.2)
    assert live["interval_s"] == near(true_interval_s, 0.1)

    invoke(aoictl, "init", cell, "--events", saved)
    interval = f"every {span(live['interval_s'])}" if live["interval_s"] else "no steady interval"
    loss = "loss unknown" if live["sample_loss"] is None else f"{live['sample_loss']:.0%} lost"
    assert f"{live['uplinks']} uplinks, {interval}, {loss}, mean age {span(true_age_s)}" in cell.read_text()

    printed = invoke(aoisim, "compare", cell, "--trace", saved, "--days", "0.01", "--json").stdout
    as_it_is = json.loads(printed.splitlines()[-1])["sensors"][EUI]["as_it_is"]
    for name, value in (live | {"mean_age_s": true_age_s}).items():
        assert as_it_is.get(name) == near(value, 1e-5), name
