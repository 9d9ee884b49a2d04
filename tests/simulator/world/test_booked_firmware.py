from aoi_simulator.world.booked_firmware import BookedFirmware, Packet
from tests.simulator.sleepers import booking


def sender():
    return BookedFirmware(4, 8, draw=lambda n: n - 1)


def unanswered(one, times):
    sent = []
    for _ in range(times):
        sent.append((one.wake_slot, one.packet()))
        one.unanswered()
    return sent


def test_a_joiner_sends_at_full_power_and_its_window_doubles_from_4_to_256():
    sent = unanswered(sender(), 9)
    assert {packet for _, packet in sent} == {Packet(3, 8)}
    assert [slot for slot, _ in sent] == [0, 4, 12, 28, 60, 124, 252, 508, 764]


def test_a_joiner_that_is_acknowledged_without_a_booking_keeps_joining():
    one = sender()
    one.acknowledged(100, None)
    assert (one.wake_slot, one.packet()) == (104, Packet(3, 8))


def test_a_booking_is_followed_from_its_first_round_after_this_slot():
    for first, now, expected in ((0, 19, 22), (0, 20, 32), (50, 20, 52)):
        one = sender()
        one.acknowledged(now, booking((2, 1, 0), slot=first))
        assert one.wake_slot == expected


def test_it_goes_through_the_attempts_and_joins_after_three_rounds_with_no_answer():
    one = sender()
    one.acknowledged(5, booking((0, 1, 0), (3, 2, 8), number=7))
    sent = unanswered(one, 8)
    assert [slot for slot, _ in sent] == [10, 13, 20, 23, 30, 33, 34, 38]
    assert [packet for _, packet in sent[4:7]] == [Packet(1, 0, 0, 7, 0), Packet(2, 8, 0, 7, 1), Packet(3, 8)]


def test_an_acknowledgement_ends_the_round_and_resets_the_count_of_failed_ones():
    one = sender()
    one.acknowledged(5, booking((0, 1, 0), (3, 2, 8)))
    unanswered(one, 4)
    one.acknowledged(one.wake_slot, None)
    assert [(slot, packet.booking) for slot, packet in unanswered(one, 6)[::5]] == [(40, 1), (63, 1)]


def test_without_resampling_a_retry_carries_the_rounds_first_sample():
    one = sender()
    one.acknowledged(5, booking((1, 1, 0), (4, 2, 8), resample=False))
    assert [packet.sample_age_slots for _, packet in unanswered(one, 3)] == [0, 3, 0]
