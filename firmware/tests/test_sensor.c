#include "check.h"

#include <stdlib.h>

static void join(uint8_t every_slots, bool resample) {
    book(1, 10, every_slots, resample);
    CHECK(bench_packet());
}

static int packets_until_acknowledged(void) {
    int packets = 1;
    while (!bench_packet() && packets < 100)
        packets++;
    return packets;
}

static void an_address_is_the_crc_of_the_name(void) {
    bench.config.name = "123456789";
    bench_boot_sensor();
    CHECK(bench.sensor.address == 0xCBF43926u);
}

static void it_joins_at_full_power_and_then_sends_as_booked(void) {
    join(20, true);
    CHECK(bench.sent_at_us < SLOT_US && bench.dbm == 8);
    CHECK(bench_packet() && sent(10, 3, -4));
    CHECK(bench_packet() && sent(30, 3, -4));
    CHECK(labs((long)(bench.sent_at_us % WINDOW_US) + 15 * BENCH_BYTE_US - WINDOW_US / 2) < 500);
}

static void it_finds_the_sweep_from_any_phase_with_one_packet(void) {
    for (uint32_t boot = 1; boot <= 300; boot++) {
        bench.now_us += 3331 * boot;
        bench.probes = 0;
        bench_boot_sensor();
        int64_t booted_at_us = bench.now_us;
        CHECK(bench_packet() && bench.probes <= 17 && bench.now_us - booted_at_us < 2 * SLOT_US + WINDOW_US);
    }
}

static void it_learns_the_slot_and_the_subchannels_from_the_sink(void) {
    start_sink(0, 0, SLOT_US / 4, 4);
    const uint8_t booking[] = {1, 0, 20 << 1, 2};
    hold(10, booking, sizeof booking);
    CHECK(bench_packet() && bench_packet());
    CHECK(bench.sent_at_us / (SLOT_US / 4) == 10 && bench.subchannel == 2);
}

static void a_booking_on_a_subchannel_outside_the_sweep_is_not_followed(void) {
    start_sink(0, 0, SLOT_US, 4);
    join(20, true);
    CHECK(bench.sensor.booking.tag == 0);
}

static void it_retries_until_it_is_acknowledged(void) {
    join(20, true);
    bench.lose_packets = true;
    CHECK(!bench_packet() && sent(10, 3, -4));
    CHECK(!bench_packet() && sent(11, 9, 4) && bench.fresh);
    bench.lose_packets = false;
    CHECK(bench_packet() && sent(14, 0, 4));
    CHECK(bench_packet() && sent(30, 3, -4));
}

static void without_resampling_it_sends_the_same_sample_and_its_age(void) {
    join(20, false);
    bench.lose_packets = true;
    CHECK(!bench_packet() && bench.fresh && bench.sent.bytes[8] == 0);
    CHECK(!bench_packet() && !bench.fresh && bench.sent.bytes[8] == 1);
    CHECK(!bench_packet() && !bench.fresh && bench.sent.bytes[8] == 4);
    CHECK(!bench_packet() && bench.fresh && bench.sent.bytes[8] == 0);
}

static void a_new_booking_begins_after_this_slot(void) {
    join(20, true);
    book(2, 3, 7, true); /* one of its rounds begins in slot 10 itself */
    CHECK(bench_packet() && sent(10, 3, -4));
    CHECK(bench_packet() && sent(17, 3, -4));
}

static void after_a_lost_acknowledgement_it_keeps_the_old_booking(void) {
    join(20, true);
    book(2, 25, 30, true);
    bench.lose_acks = true;
    CHECK(!bench_packet());
    bench.lose_acks = false;
    CHECK(bench_packet() && sent(11, 9, 4) && bench.sent.bytes[5] == 1);
    CHECK(bench_packet() && sent(25, 3, -4) && bench.sent.bytes[5] == 2);
}

static void it_keeps_its_booking_when_the_sink_has_none(void) {
    join(20, true);
    hold(0, NULL, 0);
    CHECK(bench_packet() && bench_packet() && sent(30, 3, -4));
}

static void out_of_touch_it_probes_in_its_own_rounds_and_then_sends_as_a_joiner(void) {
    join(20, true);
    bench.lose_packets = true;
    for (int packet = 0; packet < 5; packet++)
        CHECK(!bench_packet() && bench.sent.bytes[5] == 1);
    bench.probes = 0;
    bench.lose_packets = false;
    CHECK(bench_packet());
    CHECK(bench.probes == 1);
    CHECK(sent(50, bench.subchannel, 8));
    CHECK(bench.sent.bytes[5] == 0);
    CHECK(bench_packet() && sent(70, 3, -4));
}

static void with_no_booking_it_joins_ever_more_rarely(void) {
    bench.lose_packets = true;
    bench_packet();
    int64_t longest = 0;
    for (int tries = 0; tries < 60; tries++) {
        int64_t before = bench.sent_at_us / SLOT_US;
        bench_packet();
        int64_t waited = bench.sent_at_us / SLOT_US - before;
        CHECK(waited >= 1 && waited <= (tries < 6 ? 4 << tries : 256));
        longest = waited > longest ? waited : longest;
    }
    CHECK(longest > 200);
}

static void it_keeps_time_with_a_clock_that_is_80_ppm_off(void) {
    for (int32_t ppm = -80; ppm <= 80; ppm += 160) {
        bench.sensor_ppm = ppm;
        bench_boot_sensor();
        join(60, true);
        for (int round = 0; round < 200; round++)
            CHECK(bench_packet() && bench.sent_at_us / SLOT_US % 60 == 10);
    }
}

static void it_comes_back_when_the_sweep_has_moved(void) {
    join(20, true);
    bench_boot_sink();
    start_sink(0, (uint32_t)(bench.now_us + SLOT_US / 2) % SLOT_US, SLOT_US, 16);
    book(1, 10, 20, true);
    CHECK(packets_until_acknowledged() == 6); /* five as booked, in 24 slots, and one after a search */
    CHECK(bench_packet() && bench.sink.slot % 20 == 10);
}

static void it_comes_back_when_the_slots_have_another_length(void) {
    join(20, true);
    start_sink(0, (uint32_t)bench.now_us, SLOT_US + 1000, 16); /* so close that it is still heard */
    CHECK(packets_until_acknowledged() == 6);
    CHECK(bench.sensor.sweep.slot_us == SLOT_US + 1000);
}

static void it_skips_an_attempt_that_a_slow_sample_would_miss(void) {
    bench.config.sample_us = 2 * SLOT_US;
    join(20, true);
    bench.lose_packets = true;
    CHECK(!bench_packet() && sent(10, 3, -4));
    CHECK(!bench_packet() && sent(14, 0, 4));
}

static void it_never_exceeds_its_full_power(void) {
    bench.config.full_power_dbm = -8;
    join(20, true);
    CHECK(bench_packet() && sent(10, 3, -8) && (int8_t)bench.sent.bytes[7] == -8);
}

static void it_sleeps_for_longer_than_32_bits_of_microseconds(void) {
    book(1, 1000000, 20, true);
    CHECK(bench_packet() && bench_packet() && sent(1000000, 3, -4));
}

static void a_value_that_is_too_long_is_not_sent(void) {
    static const uint8_t value[AOI_MAX_VALUE + 1] = {0};
    aoi_sensor_wait(&bench.sensor);
    CHECK(!aoi_sensor_send(&bench.sensor, value, sizeof value) && bench.packets == 0);
    aoi_sensor_wait(&bench.sensor);
    CHECK(aoi_sensor_send(&bench.sensor, value, AOI_MAX_VALUE));
}

static void a_value_that_is_too_long_is_reported(void) {
    static const uint8_t value[AOI_MAX_VALUE + 1] = {0};
    aoi_sensor_wait(&bench.sensor);
    CHECK(aoi_sensor_try_send(&bench.sensor, value, sizeof value) == AOI_TOO_LONG);
    aoi_sensor_wait(&bench.sensor);
    CHECK(aoi_sensor_try_send(&bench.sensor, value, AOI_MAX_VALUE) == AOI_ACKNOWLEDGED);
    bench.lose_packets = true;
    aoi_sensor_wait(&bench.sensor);
    CHECK(aoi_sensor_try_send(&bench.sensor, value, AOI_MAX_VALUE) == AOI_UNANSWERED);
}

static void with_no_sink_a_wait_ends_at_its_deadline(void) {
    bench.lose_probes = true;
    for (int64_t deadline_us = SLOT_US / 3; deadline_us < 600 * SLOT_US; deadline_us += SLOT_US / 3) {
        CHECK(aoi_sensor_wait_until(&bench.sensor, deadline_us) == AOI_TIMED_OUT);
        CHECK(bench.now_us >= deadline_us);
        CHECK(bench.now_us < deadline_us + WINDOW_US);
    }
    CHECK(bench.probes > 5 * 21);
    CHECK(bench.probes < 15 * 21);
}

static void deadlines_do_not_disturb_a_booking(void) {
    join(20, false);
    bench.lose_packets = true;
    while (aoi_sensor_wait_until(&bench.sensor, bench.now_us + 7001) == AOI_TIMED_OUT) {
    }
    aoi_sensor_send(&bench.sensor, NULL, 0);
    CHECK(sent(10, 3, -4));
    CHECK(aoi_sensor_wait_until(&bench.sensor, 12 * SLOT_US) == AOI_SEND_AGAIN);
}

static void a_program_that_was_busy_for_a_day_sends_no_burst_of_probes(void) {
    bench.lose_probes = true;
    bench.now_us += (int64_t)86400 * SLOT_US;
    bench_run_for(SLOT_US);
    CHECK(bench.probes <= 2 * 21);
}

void rejoining_tests(void);

void sensor_tests(void) {
    RUN(an_address_is_the_crc_of_the_name);
    RUN(it_joins_at_full_power_and_then_sends_as_booked);
    RUN(it_finds_the_sweep_from_any_phase_with_one_packet);
    RUN(it_learns_the_slot_and_the_subchannels_from_the_sink);
    RUN(a_booking_on_a_subchannel_outside_the_sweep_is_not_followed);
    RUN(it_retries_until_it_is_acknowledged);
    RUN(without_resampling_it_sends_the_same_sample_and_its_age);
    RUN(a_new_booking_begins_after_this_slot);
    RUN(after_a_lost_acknowledgement_it_keeps_the_old_booking);
    RUN(it_keeps_its_booking_when_the_sink_has_none);
    RUN(out_of_touch_it_probes_in_its_own_rounds_and_then_sends_as_a_joiner);
    RUN(with_no_booking_it_joins_ever_more_rarely);
    RUN(it_keeps_time_with_a_clock_that_is_80_ppm_off);
    RUN(it_comes_back_when_the_sweep_has_moved);
    RUN(it_comes_back_when_the_slots_have_another_length);
    RUN(it_skips_an_attempt_that_a_slow_sample_would_miss);
    RUN(it_never_exceeds_its_full_power);
    RUN(it_sleeps_for_longer_than_32_bits_of_microseconds);
    RUN(a_value_that_is_too_long_is_not_sent);
    RUN(a_value_that_is_too_long_is_reported);
    RUN(with_no_sink_a_wait_ends_at_its_deadline);
    RUN(deadlines_do_not_disturb_a_booking);
    RUN(a_program_that_was_busy_for_a_day_sends_no_burst_of_probes);
    rejoining_tests();
}
