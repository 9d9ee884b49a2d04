/* The limits on band and power, on a radio that has a level every 4 dB from -20 to 8 dBm. */
#include "aoi_identity.h"
#include "check.h"

#include <string.h>

static int8_t radio_dbm;

static int8_t set_level(void *board, int8_t dbm) {
    radio_dbm = -20;
    while (radio_dbm < dbm && radio_dbm < 8)
        radio_dbm = (int8_t)(radio_dbm + 4);
    return radio_dbm;
}

static const aoi_port *port_with_levels(void) {
    static aoi_port port;
    port = *bench.sink.port;
    port.set_power = set_level;
    return &port;
}

/* The name has `length` letters, and `ending` is the last four bytes of its field. */
static bool configure(size_t length, const char ending[4]) {
    static aoi_identity identity;
    identity = (aoi_identity){.format = {'A', 'O', 'I', 1}};
    memset(identity.name, 'a', length);
    memcpy(identity.name + sizeof identity.name - 4, ending, 4);
    aoi_write(identity.crc32, aoi_crc32(0, (const uint8_t *)&identity, offsetof(aoi_identity, crc32)), 4);
    return aoi_identity_configure(&identity, port_with_levels(), &bench.config);
}

static void an_identity_lowers_the_band_and_rounds_the_power_down(void) {
    CHECK(configure(228, (const char[]){0, 15, 3, 0}));
    CHECK(strlen(bench.config.name) == 228 && bench.config.subchannels == 15 && bench.config.full_power_dbm == 0);
}

static void an_identity_raises_neither(void) {
    bench.config.subchannels = 4;
    bench.config.full_power_dbm = -4;
    CHECK(configure(7, (const char[]){0, 15, 127, 0}));
    CHECK(bench.config.subchannels == 4 && bench.config.full_power_dbm == -4);
}

static void padding_and_the_end_of_a_long_name_are_not_limits(void) {
    CHECK(configure(7, "\0\0\0") && configure(228, "\1\2\3"));
    CHECK(bench.config.subchannels == 16 && bench.config.full_power_dbm == 8);
}

static void a_limit_below_the_lowest_level_is_refused(void) {
    CHECK(!configure(7, (const char[]){0, 15, (char)-21, 0}));
}

static void the_sink_has_its_limit_from_the_start_and_never_passes_its_own_full_power(void) {
    const uint8_t start[] = {AOI_MESSAGE_HEAD(AOI_START), 0, 0, 0, 0, 0, 0, 0, 0, 0x40, 0x42, 0x0F, 0, 15, (uint8_t)-1};
    const uint8_t no_limit[] = {AOI_MESSAGE_HEAD(AOI_LIMIT), 127};
    aoi_sink_init(&bench.sink, port_with_levels(), bench.entries, BENCH_CAPACITY, 4);
    bench_tell_sink(start, sizeof start);
    CHECK(bench.sink.sweep.subchannels == 15 && radio_dbm == -4);
    bench_tell_sink(no_limit, sizeof no_limit);
    CHECK(radio_dbm == 4);
}

void limit_tests(void) {
    RUN(an_identity_lowers_the_band_and_rounds_the_power_down);
    RUN(an_identity_raises_neither);
    RUN(padding_and_the_end_of_a_long_name_are_not_limits);
    RUN(a_limit_below_the_lowest_level_is_refused);
    RUN(the_sink_has_its_limit_from_the_start_and_never_passes_its_own_full_power);
}
