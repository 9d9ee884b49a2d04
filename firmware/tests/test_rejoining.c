/* A sensor through outages, moved sweeps and clocks that wander. */
#include "check.h"

#define HOUR_SLOTS 3600
#define DAY_SLOTS (24 * HOUR_SLOTS)

/* The controller's bookings at limits of 15, 450 and 1,800 slots. */
typedef struct {
    uint32_t every_slots;
    uint16_t after_slots[AOI_MAX_ATTEMPTS];
} rhythm;
static const rhythm tight = {29, {0, 1, 2, 3, 4, 5, 9, 17}};
static const rhythm loose = {899, {0, 9, 18, 36, 72, 144, 288, 539}};
static const rhythm hourly = {3599, {0, 36, 72, 144, 288, 576, 1152, 2159}};

static int64_t slot_now(void) {
    return bench.now_us / SLOT_US;
}

static void book_rhythm(const rhythm *booked) {
    uint8_t booking[AOI_MAX_BOOKING] = {1, 0}, *end = aoi_write_varint(booking + 2, booked->every_slots << 1 | 1);
    for (uint32_t attempt = 0, earliest = 0; attempt < AOI_MAX_ATTEMPTS; attempt++) {
        end = aoi_write_varint(end, (booked->after_slots[attempt] - earliest) << 5 | (3 + 5 * attempt) % 16);
        earliest = booked->after_slots[attempt] + 1u;
    }
    hold(10, booking, (size_t)(end - booking));
}

/* Starts a sensor, and lets it settle for two hours. */
static void settle(const rhythm *booked, int32_t ppm) {
    bench.now_us = 0;
    bench_set_ppm(ppm);
    bench_boot_sink();
    start_sink(0, 0, SLOT_US, 16);
    bench_boot_sensor();
    book_rhythm(booked);
    while (slot_now() < 2 * HOUR_SLOTS)
        bench_packet();
    bench.packets = bench.probes = bench.wakings = 0;
}

static void cut_off_for(uint32_t slots) {
    bench.lose_packets = bench.lose_probes = true;
    bench_run_for((int64_t)slots * SLOT_US);
    bench.lose_packets = bench.lose_probes = false;
}

static void move_sweep(const rhythm *booked, uint32_t by_us) {
    bench_boot_sink();
    start_sink(0, (uint32_t)((bench.now_us + by_us) % SLOT_US), SLOT_US, 16);
    book_rhythm(booked);
}

static int64_t slots_until_heard(void) {
    int64_t began = slot_now();
    while (!bench_packet() && slot_now() - began < DAY_SLOTS) {
    }
    return slot_now() - began;
}

/* On an nRF52840, with every frame counted at full power, and packets of 100 bytes. */
static uint32_t charge_uc(void) {
    return 10 * bench.wakings + 15 * bench.probes + 65 * bench.packets;
}

static void after_an_outage_of_any_length_it_is_heard_within_a_round(void) {
    static const uint32_t outages[] = {5, 30, 87, 700, 2697, DAY_SLOTS};
    for (unsigned i = 0; i < sizeof outages / sizeof *outages; i++) {
        settle(&tight, 40);
        cut_off_for(outages[i]);
        CHECK(slots_until_heard() <= tight.every_slots);
        settle(&loose, 40);
        cut_off_for(outages[i]);
        CHECK(slots_until_heard() <= loose.every_slots);
    }
}

static void it_finds_a_sweep_that_has_moved_and_delivers_in_the_same_round(void) {
    for (uint32_t by_us = 70000; by_us < SLOT_US - 70000; by_us += 41000) {
        settle(&loose, 40);
        move_sweep(&loose, by_us);
        CHECK(slots_until_heard() <= loose.every_slots + 38);
        CHECK(bench.packets == 4);
        /* It may have taken the move for drift, which costs it one more search. */
        slots_until_heard();
        CHECK(bench_packet());
    }
}

static void after_three_rounds_at_a_tight_limit_it_finds_a_moved_sweep_within_a_round(void) {
    settle(&tight, 40);
    cut_off_for(3 * tight.every_slots);
    move_sweep(&tight, SLOT_US / 2);
    CHECK(slots_until_heard() <= tight.every_slots + 1);
}

static void however_short_its_rounds_it_goes_on_searching(void) {
    for (uint8_t every_slots = 5; every_slots < 40; every_slots++) {
        settle(&tight, 0);
        book(2, 10, every_slots, true);
        CHECK(bench_packet());
        cut_off_for(HOUR_SLOTS);
        move_sweep(&tight, SLOT_US / 2);
        CHECK(slots_until_heard() <= 350);
    }
}

static void in_a_days_outage_it_spends_less_than_a_sensor_that_has_no_booking(void) {
    cut_off_for(DAY_SLOTS);
    uint32_t joiners_uc = charge_uc();
    const rhythm *rhythms[] = {&tight, &loose, &hourly};
    for (unsigned i = 0; i < 3; i++) {
        settle(rhythms[i], 0);
        cut_off_for(DAY_SLOTS);
        CHECK(charge_uc() <= joiners_uc);
        CHECK(bench.packets <= AOI_MAX_ATTEMPTS);
    }
}

static void if_only_its_probes_are_answered_it_sends_about_a_packet_a_round(void) {
    settle(&tight, 0);
    bench.lose_packets = true;
    bench_run_for((int64_t)1000 * tight.every_slots * SLOT_US);
    CHECK(bench.packets > 300);
    CHECK(bench.packets < 1000);
}

/* For three days, with a clock that is slowest at noon. It goes there and back evenly, or else in two jumps. */
static void check_swing(const rhythm *booked, int32_t least_slow_ppm, int32_t most_slow_ppm, bool jumps) {
    settle(booked, -least_slow_ppm);
    int64_t began = slot_now(), heard = began, squares = 0;
    uint32_t deliveries = 0;
    while (heard - began < 3 * DAY_SLOTS) {
        int32_t into_day = (int32_t)((slot_now() - began) % DAY_SLOTS);
        int32_t from_midnight = into_day < DAY_SLOTS / 2 ? into_day : DAY_SLOTS - into_day;
        if (jumps)
            from_midnight = from_midnight < DAY_SLOTS / 4 ? 0 : DAY_SLOTS / 2;
        bench_set_ppm(-least_slow_ppm - (most_slow_ppm - least_slow_ppm) * from_midnight / (DAY_SLOTS / 2));
        if (bench_packet()) {
            squares += (slot_now() - heard) * (slot_now() - heard);
            heard = slot_now();
            deliveries++;
        }
    }
    /* The mean age is half of the squared gaps over their sum. */
    CHECK(100 * squares / (heard - began) <= 101 * (int64_t)booked->every_slots);
    CHECK(100 * (bench.packets + bench.probes) <= (jumps ? 150 : 105) * deliveries);
}

static void it_follows_a_clock_that_swings_from_25_to_95_ppm_slow(void) {
    check_swing(&loose, 25, 95, false);
    check_swing(&loose, 25, 95, true);
}

static void at_a_limit_of_1800_slots_it_follows_a_clock_that_swings_from_10_to_30_ppm_slow(void) {
    check_swing(&hourly, 10, 30, false);
}

static void it_learns_a_steady_error_of_200_ppm(void) {
    for (int32_t ppm = -200; ppm <= 200; ppm += 400) {
        settle(&loose, ppm);
        for (int round = 0; round < 20; round++)
            CHECK(bench_packet());
        CHECK(bench.probes == 0);
    }
}

void rejoining_tests(void) {
    RUN(after_an_outage_of_any_length_it_is_heard_within_a_round);
    RUN(it_finds_a_sweep_that_has_moved_and_delivers_in_the_same_round);
    RUN(after_three_rounds_at_a_tight_limit_it_finds_a_moved_sweep_within_a_round);
    RUN(however_short_its_rounds_it_goes_on_searching);
    RUN(in_a_days_outage_it_spends_less_than_a_sensor_that_has_no_booking);
    RUN(if_only_its_probes_are_answered_it_sends_about_a_packet_a_round);
    RUN(it_follows_a_clock_that_swings_from_25_to_95_ppm_slow);
    RUN(at_a_limit_of_1800_slots_it_follows_a_clock_that_swings_from_10_to_30_ppm_slow);
    RUN(it_learns_a_steady_error_of_200_ppm);
}
