#include "check.h"

static void an_acknowledgement_leaves_out_a_booking_that_the_sensor_has(void) {
    book(1, 10, 20, true);
    CHECK(bench_packet());
    CHECK(bench.answer.size == 13);
    CHECK(bench_packet());
    CHECK(bench.answer.size == 5);
}

static void an_unknown_sensor_gets_no_answer(void) {
    book(1, 10, 20, true);
    CHECK(bench_packet());
    bench.entries[0].address++;
    CHECK(!bench_packet());
    CHECK(bench.answer.size == 0);
}

static void a_sink_that_is_given_the_old_time_loses_no_sleeper(void) {
    book(1, 10, 20, true);
    CHECK(bench_packet());
    bench.now_us = 5 * SLOT_US + 123456;
    bench_boot_sink();
    start_sink(5, 123456, SLOT_US, 16);
    book(1, 10, 20, true);
    CHECK(bench_packet() && bench_packet() && sent(30, 3, -4));
}

static void a_second_start_does_not_move_the_sweep(void) {
    start_sink(7, 5000, SLOT_US, 16);
    CHECK(bench.sink.slot == 0);
    CHECK(bench.sink.slot_at_us == 0);
}

static void rounds_follow_the_sinks_numbers_when_they_change(void) {
    book(1, 10, 20, true);
    CHECK(bench_packet());
    bench.sink.slot += 5;
    CHECK(bench_packet() && bench_packet() && sent(25, 3, -4));
}

static void rounds_keep_their_period_when_the_count_wraps(void) {
    bench.sink.slot = UINT32_MAX - 14;
    book(1, UINT32_MAX - 4, 20, true);
    CHECK(bench_packet());
    for (int round = 0; round < 3; round++)
        CHECK(bench_packet() && sent(10 + 20 * round, 3, -4));
}

static void a_booking_that_no_sensor_could_follow_is_not_held(void) {
    const uint8_t too_late[] = {2, 0, 3 << 1, 3 << 5}, no_attempts[] = {2, 0, 3 << 1};
    const uint8_t too_many[] = {2, 0, 30 << 1, 0, 0, 0, 0, 0, 0, 0, 0, 0};
    book(1, 10, 20, true);
    hold(0, too_late, sizeof too_late);
    hold(0, no_attempts, sizeof no_attempts);
    hold(0, too_many, sizeof too_many);
    CHECK(bench.entries[0].tag == 1);
}

static void the_last_window_runs_to_the_end_of_the_slot(void) {
    start_sink(0, 0, SLOT_US, 3);
    bench.now_us = SLOT_US - 1;
    bench_to_sink(NULL, 0);
    CHECK(bench.sink.subchannel == 2);
}

void sink_tests(void) {
    RUN(an_acknowledgement_leaves_out_a_booking_that_the_sensor_has);
    RUN(an_unknown_sensor_gets_no_answer);
    RUN(a_sink_that_is_given_the_old_time_loses_no_sleeper);
    RUN(a_second_start_does_not_move_the_sweep);
    RUN(rounds_follow_the_sinks_numbers_when_they_change);
    RUN(rounds_keep_their_period_when_the_count_wraps);
    RUN(a_booking_that_no_sensor_could_follow_is_not_held);
    RUN(the_last_window_runs_to_the_end_of_the_slot);
}
