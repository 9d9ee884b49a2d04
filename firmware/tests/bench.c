#include "bench.h"

#include <string.h>

#define LINK_BYTES 17

bench_state bench;

static uint8_t sink_subchannel, line[512];
static size_t line_size, unread_size;
static const uint8_t *unread;
static const bench_frame *on_air;

static void compose(bench_frame *frame, const uint8_t *header, size_t header_size, const uint8_t *body, size_t size) {
    memcpy(frame->bytes, header, header_size);
    if (size)
        memcpy(frame->bytes + header_size, body, size);
    frame->size = header_size + size;
    if (bench.garble)
        bench.garble(frame);
}

static size_t deliver(const bench_frame *frame, uint8_t *to, size_t capacity, int8_t *rssi_dbm) {
    if (!frame || frame->size > capacity)
        return 0;
    memcpy(to, frame->bytes, frame->size);
    *rssi_dbm = -70;
    return frame->size;
}

/* The sink's board. It runs only when there is something for it to hear or read. */

static int64_t sink_clock(void *board) {
    return bench.now_us;
}

static void sink_sleep(void *board, int64_t at_us) {}

static void sink_tune(void *board, uint8_t subchannel) {
    sink_subchannel = subchannel;
}

static int8_t sink_power(void *board, int8_t dbm) {
    return dbm;
}

static void sink_send(void *board, const uint8_t *header, size_t header_size, const uint8_t *body, size_t size) {
    compose(&bench.answer, header, header_size, body, size);
}

static size_t sink_receive(void *board, uint8_t *frame, size_t capacity, int64_t until_us, int8_t *rssi_dbm) {
    if (!on_air || sink_subchannel != bench.subchannel)
        return 0;
    bench.now_us += (int64_t)(LINK_BYTES + on_air->size) * BENCH_BYTE_US;
    return deliver(on_air, frame, capacity, rssi_dbm);
}

static void serial_write(void *board, const uint8_t *bytes, size_t size) {
    if (line_size + size > sizeof line)
        line_size = 0;
    memcpy(line + line_size, bytes, size);
    line_size += size;
}

static int serial_read(void *board) {
    return unread_size ? (unread_size--, *unread++) : -1;
}

static const aoi_port sink_port = {NULL,      sink_clock,   sink_sleep,   sink_tune,  sink_power,
                                   sink_send, sink_receive, serial_write, serial_read};

/* The sensor's board. */

static int64_t sensor_clock(void *board) {
    return bench.sensor_offset_us + bench.now_us + bench.now_us / 1000 * bench.sensor_ppm / 1000;
}

static void pass_time(void *board, int64_t at_us) {
    while (sensor_clock(board) < at_us)
        bench.now_us += (at_us - sensor_clock(board) + 1) / 2;
}

static void sensor_sleep(void *board, int64_t at_us) {
    bench.asleep = true;
    pass_time(board, at_us);
}

static void sensor_tune(void *board, uint8_t subchannel) {
    bench.subchannel = subchannel;
}

static int8_t sensor_power(void *board, int8_t dbm) {
    return bench.dbm = dbm;
}

static void sensor_send(void *board, const uint8_t *header, size_t header_size, const uint8_t *body, size_t size) {
    bool probe = header[0] == AOI_HEAD(AOI_PROBE);
    *(probe ? &bench.probes : &bench.packets) += 1;
    if (bench.asleep)
        bench.wakings++;
    bench.asleep = false;
    bench.sent_at_us = bench.now_us;
    compose(&bench.sent, header, header_size, body, size);
    bench.answer.size = 0;
    on_air = (probe ? bench.lose_probes : bench.lose_packets) ? NULL : &bench.sent;
    aoi_sink_step(&bench.sink);
    on_air = NULL;
    if (!probe && bench.lose_acks)
        bench.answer.size = 0;
    bench.now_us = bench.sent_at_us + (int64_t)(LINK_BYTES + bench.sent.size) * BENCH_BYTE_US;
}

static size_t sensor_receive(void *board, uint8_t *frame, size_t capacity, int64_t until_us, int8_t *rssi_dbm) {
    pass_time(board, until_us);
    bench.now_us += (int64_t)bench.answer.size * BENCH_BYTE_US;
    return deliver(&bench.answer, frame, capacity, rssi_dbm);
}

static const aoi_port sensor_port = {NULL,        sensor_clock,   sensor_sleep, sensor_tune, sensor_power,
                                     sensor_send, sensor_receive, NULL,         NULL};

void bench_init(void) {
    memset(&bench, 0, sizeof bench);
    bench.config = (aoi_sensor_config){"test/s1", 1000, 30 * BENCH_BYTE_US, 352, 16, 8, true};
    line_size = 0;
    bench_boot_sink();
    bench_boot_sensor();
}

void bench_boot_sensor(void) {
    aoi_sensor_init(&bench.sensor, &sensor_port, &bench.config);
}

void bench_boot_sink(void) {
    aoi_sink_init(&bench.sink, &sink_port, bench.entries, BENCH_CAPACITY, 8);
}

bool bench_packet(void) {
    bench.fresh = aoi_sensor_wait(&bench.sensor);
    return aoi_sensor_send(&bench.sensor, (const uint8_t *)"21.4", 4);
}

void bench_run_for(int64_t duration_us) {
    int64_t deadline_us = sensor_clock(NULL) + duration_us;
    while (aoi_sensor_wait_until(&bench.sensor, deadline_us) != AOI_TIMED_OUT)
        aoi_sensor_send(&bench.sensor, (const uint8_t *)"21.4", 4);
}

void bench_set_ppm(int32_t ppm) {
    int64_t reading_us = sensor_clock(NULL);
    bench.sensor_ppm = ppm;
    bench.sensor_offset_us += reading_us - sensor_clock(NULL);
}

void bench_to_sink(const uint8_t *bytes, size_t size) {
    unread = bytes;
    unread_size = size;
    do
        aoi_sink_step(&bench.sink);
    while (unread_size);
}

static void forward(void *board, const uint8_t *bytes, size_t size) {
    bench_to_sink(bytes, size);
}

void bench_tell_sink(const uint8_t *message, size_t size) {
    static const aoi_port bridge = {.serial_write = forward};
    aoi_serial_send(&bridge, message, size);
}

size_t bench_from_sink(uint8_t bytes[512]) {
    size_t size = line_size;
    memcpy(bytes, line, size);
    line_size = 0;
    return size;
}
