/* Seeded random and truncated input. The sanitizers judge it, and afterwards both halves must still work. */
#include "check.h"

#ifndef NOISE_ROUNDS
#define NOISE_ROUNDS 200000
#endif

static uint32_t seed = 1;

static uint32_t below(uint32_t bound) {
    seed = seed * 1664525u + 1013904223u;
    return (seed >> 8) % bound;
}

static void garble(bench_frame *frame) {
    size_t size = frame->size;
    switch (below(6)) {
    case 0:
        frame->size = below((uint32_t)size + 1);
        break;
    case 1:
        frame->bytes[below((uint32_t)size + 1)] = (uint8_t)below(256);
        break;
    case 2: /* a true beginning, to get past the first checks, and then anything */
        frame->size = below(below(2) ? 16 : sizeof frame->bytes);
        for (size_t i = below((uint32_t)size + 1); i < frame->size; i++)
            frame->bytes[i] = (uint8_t)below(below(2) ? 256 : 32);
        break;
    default:
        break;
    }
}

static void check_that_both_recover(void) {
    bench.garble = NULL;
    bench_boot_sink();
    start_sink(0, 0, SLOT_US, 16);
    book(200, 10, 20, true);
    int acknowledged = 0;
    for (int packet = 0; packet < 60; packet++)
        acknowledged += bench_packet();
    CHECK(acknowledged >= 30);
    CHECK(bench.sensor.booking.every_slots == 20);
}

static void garbled_frames_harm_neither_half(void) {
    uint32_t acknowledged = 0;
    bench.garble = garble;
    for (uint32_t round = 0; round < NOISE_ROUNDS; round++) {
        book((uint8_t)(1 + below(3)), below(100), (uint8_t)(5 + below(50)), below(2));
        acknowledged += bench_packet();
        CHECK(bench.subchannel < 16 && bench.dbm <= 8);
        if (bench.sensor.slot_at_us - bench.now_us > 1000 * (int64_t)SLOT_US)
            bench_boot_sensor(); /* told to sleep for years, which is no fault of its own */
    }
    CHECK(acknowledged > NOISE_ROUNDS / 10 && acknowledged < NOISE_ROUNDS * 9 / 10);
    check_that_both_recover();
}

static void garbled_messages_do_not_harm_the_sink(void) {
    static const bench_frame examples[] = {
        {{AOI_MESSAGE_HEAD(AOI_START), 1, 0, 0, 0, 9, 0, 0, 0, 0x40, 0x42, 0x0F, 0, 16}, 14},
        {{AOI_MESSAGE_HEAD(AOI_HOLD), 3, 0, 4, 0, 1, 2, 3, 4, 5, 0, 0, 0, 1, 0, 41, 0x13, 0xC0, 0x19, 0xDB}, 20},
    };
    for (uint32_t round = 0; round < NOISE_ROUNDS; round++) {
        bench_frame message = examples[below(2)];
        garble(&message);
        bench.now_us += below(100000);
        if (below(4) && message.size <= AOI_MAX_MESSAGE)
            bench_tell_sink(message.bytes, message.size);
        else
            bench_to_sink(message.bytes, message.size);
        CHECK(bench.sink.count <= BENCH_CAPACITY && bench.sink.subchannel < bench.sink.sweep.subchannels);
    }
    CHECK(bench.entries[3].address != 0);
    check_that_both_recover();
}

void noise_tests(void) {
    RUN(garbled_frames_harm_neither_half);
    RUN(garbled_messages_do_not_harm_the_sink);
}
