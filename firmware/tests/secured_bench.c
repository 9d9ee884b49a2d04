#include "secured_bench.h"

#include "aes.h"
#include "aoi_sensor_security.h"
#include "aoi_sink_security.h"

#include <string.h>

static uint32_t random_state = 1;

static void seeded_bytes(void *board, uint8_t *bytes, size_t size) {
    for (size_t i = 0; i < size; i++) {
        random_state = random_state * 1664525u + 1013904223u;
        bytes[i] = (uint8_t)(random_state >> 24);
    }
}

const aoi_crypto secured_crypto = {NULL, aes_encrypt, seeded_bytes};

void secured_seed(uint32_t seed) {
    random_state = seed;
}

void secured_boot_sensor(const uint8_t key[AOI_KEY_SIZE]) {
    static aoi_sensor_security security;
    static uint8_t flash[AOI_KEY_SIZE];
    memcpy(flash, key, sizeof flash);
    bench_boot_sensor();
    aoi_sensor_secure(&bench.sensor, &security, &secured_crypto, flash);
}

void secured_boot_sink(void) {
    static aoi_sink_security security;
    static aoi_sink_key keys[BENCH_CAPACITY];
    memset(keys, 0, sizeof keys);
    bench_boot_sink();
    aoi_sink_secure(&bench.sink, &security, &secured_crypto, keys);
}

bool secured_play(const uint8_t *frame, size_t size, uint8_t subchannel) {
    const aoi_port *radio = bench.sensor.port; /* the sensor's board, without the sensor */
    radio->set_subchannel(radio->board, subchannel);
    radio->send(radio->board, frame, size, NULL, 0);
    return bench.answer.size != 0;
}

void secured_set_garble(void (*garble)(bench_frame *frame)) {
    bench.garble = garble;
}

int64_t *secured_now_us(void) {
    return &bench.now_us;
}

uint8_t secured_subchannel(void) {
    return bench.subchannel;
}

uint8_t secured_sink_subchannel(void) {
    return bench.sink.subchannel;
}

uint32_t secured_sink_slot(void) {
    const aoi_sink *sink = &bench.sink; /* which has not run since the clock last moved */
    return sink->slot + (sink->sweep.slot_us ? (uint32_t)((bench.now_us - sink->slot_at_us) / sink->sweep.slot_us) : 0);
}

bool secured_packet(const uint8_t *value, size_t size) {
    aoi_sensor_wait(&bench.sensor);
    return aoi_sensor_send(&bench.sensor, value, size);
}
