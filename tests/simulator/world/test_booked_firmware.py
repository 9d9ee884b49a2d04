from aoi_simulator.world.booked_firmware import BookedFirmware, Packet, Probes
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


def test_it_goes_through_the_attempts_and_probes_after_three_rounds_with_no_answer():
    one = sender()
    one.acknowledged(5, booking((0, 1, 0), (3, 2, 8), number=7))
    sent = unanswered(one, 6)
    assert [slot for slot, _ in sent] == [10, 13, 20, 23, 30, 33]
    assert [packet for _, packet in sent[4:]] == [Packet(1, 0, 0, 7, 0), Packet(2, 8, 0, 7, 1)]
    assert one.wake_slot == 40


def test_it_probes_singly_on_two_subchannels_before_it_searches_them_all():
    one = BookedFirmware(4, 8, draw=lambda n: 0)
    one.acknowledged(5, booking((0, 1, 0)))
    unanswered(one, 3)
    for expected in (Probes(0, most=1), Probes(1, most=1), Probes(2, most=5)):
        assert (one.wake_slot, one.probes()) == (40, expected)
        one.probes_unanswered()
    assert (one.wake_slot, one.probes()) == (50, Probes(0, most=5))


def test_in_a_long_round_it_probes_after_three_attempts_and_then_sends_as_a_joiner():
    one = sender()
    one.acknowledged(5, booking(*[(after, 1, 0) for after in (0, 9, 18, 36, 72)], every=900))
    unanswered(one, 2)
    assert one.probes() is None
    unanswered(one, 1)
    assert one.probes()
    one.probe_answered()
    assert one.probes() is None
    assert (one.wake_slot, one.packet()) == (936, Packet(3, 8))


def test_through_an_outage_it_probes_once_in_each_of_its_own_rounds():
    one = sender()
    one.acknowledged(5, booking(*[(after, 1, 0) for after in range(8)], every=29))
    unanswered(one, 8)
    one.probes_unanswered()  # a single probe, on the last subchannel
    for expected_slot in range(58, 29_000, 29):
        assert one.wake_slot == expected_slot
        assert one.probes()
        one.probes_unanswered()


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
