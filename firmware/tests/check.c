#include "check.h"

#include <stdio.h>

static int passed, failed;
static bool failing;

void check(bool holds, const char *condition, const char *file, int line) {
    if (!holds && !failing)
        printf("%s:%d: not true: %s\n", file, line, condition);
    failing |= !holds;
}

void run(void (*test)(void), const char *name) {
    bench_init();
    start_sink(0, 0, SLOT_US, 16);
    hold(0, NULL, 0);
    failing = false;
    test();
    if (failing)
        printf("FAILED %s\n", name);
    ++*(failing ? &failed : &passed);
}

void start_sink(uint32_t slot, uint32_t into_slot_us, uint32_t slot_us, uint8_t subchannels) {
    uint8_t message[14] = {AOI_MESSAGE_HEAD(AOI_START)};
    *aoi_write(aoi_write(aoi_write(message + 1, slot, 4), into_slot_us, 4), slot_us, 4) = subchannels;
    bench_tell_sink(message, sizeof message);
}

void hold(uint32_t round_slot, const uint8_t *booking, size_t size) {
    uint8_t message[AOI_MAX_MESSAGE] = {AOI_MESSAGE_HEAD(AOI_HOLD), 0, 0, 1, 0};
    aoi_write(aoi_write(message + 5, bench.sensor.address, 4), round_slot, 4);
    for (size_t i = 0; i < size; i++)
        message[13 + i] = booking[i];
    bench_tell_sink(message, 13 + size);
}

void book(uint8_t tag, uint32_t round_slot, uint8_t every_slots, bool resample) {
    const uint8_t booking[] = {tag, 0, (uint8_t)(every_slots << 1 | resample), 0x13, (uint8_t)-4, 0x19, 4, 2 << 5};
    hold(round_slot, booking, sizeof booking);
}

bool sent(int64_t slot, uint8_t subchannel, int8_t dbm) {
    return bench.sent_at_us / SLOT_US == slot && bench.subchannel == subchannel && bench.dbm == dbm;
}

int main(void) {
    sensor_tests();
    sink_tests();
    limit_tests();
    noise_tests();
    secured_tests();
    printf("%d passed, %d failed\n", passed, failed);
    return failed != 0;
}
