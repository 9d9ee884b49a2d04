"""K7 connectivity traces: a JSON line, then CSV of what each node heard from each other on each channel.

One node is the sink and those it hears are the sensors. A sweep over all senders and channels is a slot.
"""

from collections import defaultdict
from collections.abc import Iterator

import msgspec

from aoi_adapters.errors import quoted
from aoi_simulator.traces import table
from aoi_simulator.traces.trace import Trace, TraceError, all_gaps, composed, in_natural_order


class _Header(msgspec.Struct):
    """The fields of the first line that we use."""

    channels: list[int]
    txpower: float = 0.0  # dBm


def read(text: str, sink: str | None) -> Trace:
    try:
        header = msgspec.json.decode(text.partition("\n")[0], type=_Header)
    except (msgspec.DecodeError, RecursionError) as error:
        raise TraceError(f"not a K7 header: {error}", 1) from None
    if not header.channels:
        raise TraceError("the header lists no channels", 1)
    subchannel_of = {channel: index for index, channel in enumerate(sorted(set(header.channels)))}
    heard: dict[str, list[tuple[int, str, int | None, float]]] = defaultdict(list)
    sweep, measured = 0, set[tuple[str, str, int | None]]()
    for line, sender, receiver, channel, rssi in _links(text):
        subchannel = subchannel_of.get(table.whole_number(channel, "channel", line)) if channel else None
        if channel and subchannel is None:
            raise TraceError(f"channel {channel} is not among the header's channels", line)
        # Receivers stamp one burst with different times, so a sweep ends when a link is measured again.
        if (sender, receiver, subchannel) in measured:
            sweep, measured = sweep + 1, set()
        measured.add((sender, receiver, subchannel))
        heard[receiver].append((sweep, sender, subchannel, table.decibels(rssi, "mean_rssi", line) - header.txpower))
    if not heard:
        raise TraceError("there are no rows below the header")
    best = max(heard, key=lambda node: len(heard[node]))
    if sink is not None and composed(sink) not in heard:
        raise TraceError(f"node {quoted(sink)} hears nobody; node {quoted(best)} hears the most")
    rows = heard[composed(sink or best)]
    ids = in_natural_order({sender for _, sender, _, _ in rows})
    place = {sender: index for index, sender in enumerate(ids)}
    trace_db = all_gaps(sweep + 1, len(ids), len(subchannel_of))
    for slot, sender, subchannel, gain_db in rows:
        trace_db[slot, place[sender], slice(None) if subchannel is None else subchannel] = gain_db
    return Trace(trace_db, ids)


def _links(text: str) -> Iterator[tuple[int, str, str, str, str]]:
    """The rows that measure a link. A blank channel means all, but beside rows that name one it is a summary."""
    wideband, narrowband = [], False
    for line, (sender, receiver, channel, rssi) in table.rows(text, ("src", "dst", "channel", "mean_rssi")):
        if sender and receiver:  # other rows are summaries of a node
            row = line, composed(sender), composed(receiver), channel, rssi
            if channel:
                narrowband = True
                yield row
            else:
                wideband.append(row)
    if not narrowband:
        yield from wideband
