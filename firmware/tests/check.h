/* What the C tests share. Each test begins on a fresh bench, whose sink knows the sensor and has no booking. */
#ifndef CHECK_H
#define CHECK_H

#include "bench.h"

#define SLOT_US 1000000
#define WINDOW_US (SLOT_US / 16)

#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)
#define RUN(test) run(test, #test)

void check(bool holds, const char *condition, const char *file, int line);
void run(void (*test)(void), const char *name);

void start_sink(uint32_t slot, uint32_t into_slot_us, uint32_t slot_us, uint8_t subchannels);
void hold(uint32_t round_slot, const uint8_t *booking, size_t size);
/* Three attempts: subchannel 3 at -4 dBm; a slot later, 9 at 4 dBm; three slots after that, 0 at 4 dBm. */
void book(uint8_t tag, uint32_t round_slot, uint8_t every_slots, bool resample);
/* Whether the sensor's last frame went in this slot, on this subchannel and at this power. */
bool sent(int64_t slot, uint8_t subchannel, int8_t dbm);

void sensor_tests(void);
void sink_tests(void);
void limit_tests(void);
void noise_tests(void);
void secured_tests(void);

#endif
