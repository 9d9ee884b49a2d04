from itertools import accumulate

import msgspec
from hypothesis import given
from hypothesis import strategies as st

from aoi_adapters.bridge import frames
from aoi_adapters.protocol.messages import BookingMessage, booking_payload
from aoi_controller.groups.booked.booking_size import booking_bytes
from tests.simulator import sleepers

attempts = st.tuples(st.integers(1, 5) | st.integers(1, 8000), st.integers(0, 15), st.sampled_from([-4.5, -4, 0, 8]))


@given(st.lists(attempts, min_size=1, max_size=8), st.integers(1, 70) | st.integers(1, 20_000), st.booleans())
def test_a_booking_has_as_many_bytes_as_the_bridge_puts_on_the_air(steps, spare_slots, resample):
    after = [slots - 1 for slots in accumulate(step for step, _, _ in steps)]
    timed = [(slots, subchannel, dbm) for slots, (_, subchannel, dbm) in zip(after, steps, strict=True)]
    booking = sleepers.booking(*timed, every=after[-1] + spare_slots, resample=resample)
    message = msgspec.json.decode(booking_payload(booking), type=BookingMessage)
    assert booking_bytes(booking) == len(frames.booking_bytes(message, 1, 16))
