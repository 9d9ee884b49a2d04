/* One sensor and one sink, joined by a fake radio, on a clock that moves only when they use it. */
#ifndef BENCH_H
#define BENCH_H

#include "aoi_sensor.h"
#include "aoi_sink.h"

#define BENCH_BYTE_US 32
#define BENCH_CAPACITY 4

typedef struct {
    uint8_t bytes[128];
    size_t size;
} bench_frame;

typedef struct {
    int64_t now_us; /* by the sink's clock */
    int32_t sensor_ppm;
    bool lose_packets, lose_acks, lose_probes;
    void (*garble)(bench_frame *frame); /* may change each frame on the air */

    /* What the sensor has done. */
    uint32_t packets, probes;
    int64_t sent_at_us;
    uint8_t subchannel;
    int8_t dbm;
    bool fresh;
    bench_frame sent, answer;
    uint32_t wakings; /* of its radio */
    bool asleep;
    int64_t sensor_offset_us; /* of its clock, beside what `sensor_ppm` gives */

    aoi_sensor_config config;
    aoi_sensor sensor;
    aoi_sink sink;
    aoi_entry entries[BENCH_CAPACITY];
} bench_state;

extern bench_state bench;

/* Switches both on at time 0. The sensor is "test/s1", with 16 subchannels and 8 dBm. */
void bench_init(void);
void bench_boot_sensor(void);
void bench_boot_sink(void);
/* One wait and one send. Returns whether it was acknowledged. */
bool bench_packet(void);
/* Lets the sensor wait and send for this long, by its own clock. */
void bench_run_for(int64_t duration_us);
/* Changes the rate of the sensor's clock, with no jump in its reading. */
void bench_set_ppm(int32_t ppm);
/* Lets the sink read these bytes from its serial line. */
void bench_to_sink(const uint8_t *bytes, size_t size);
/* The same, for a message that has yet to be framed. */
void bench_tell_sink(const uint8_t *message, size_t size);
/* Takes what the sink has written to its serial line, of which the last 512 bytes or so are kept. */
size_t bench_from_sink(uint8_t bytes[512]);

#endif
