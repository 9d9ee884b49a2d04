/* A port and a program that use only what the first released headers had, and fill their structs by position.
 * The Makefile builds it from that release's list of files. It exits with 0 if the sensor follows a booking. */
#include "aoi_sensor.h"
#include "aoi_sink.h"

#include <string.h>

static int64_t now_us;
static uint8_t air[128], subchannels[2], line[128];
static size_t air_size, line_size, line_read;
static aoi_sink sink;
static int sensor_board = 0, sink_board = 1;

static int64_t clock_us(void *board) {
    return now_us;
}

static void sleep_until(void *board, int64_t at_us) {
    if (at_us > now_us)
        now_us = at_us;
}

static void set_subchannel(void *board, uint8_t subchannel) {
    subchannels[*(int *)board] = subchannel;
}

static int8_t set_power(void *board, int8_t dbm) {
    return dbm;
}

static void send(void *board, const uint8_t *header, size_t header_size, const uint8_t *body, size_t body_size) {
    memcpy(air, header, header_size);
    if (body_size)
        memcpy(air + header_size, body, body_size);
    air_size = header_size + body_size;
    if (*(int *)board == sensor_board)
        aoi_sink_step(&sink);
}

static size_t receive(void *board, uint8_t *frame, size_t capacity, int64_t until_us, int8_t *rssi_dbm) {
    size_t size = subchannels[0] == subchannels[1] && air_size <= capacity ? air_size : 0;
    memcpy(frame, air, size);
    air_size = 0;
    *rssi_dbm = -70;
    now_us += 500;
    return size;
}

static void write_nowhere(void *board, const uint8_t *bytes, size_t size) {}

static void write_to_sink(void *board, const uint8_t *bytes, size_t size) {
    memcpy(line + line_size, bytes, size);
    line_size += size;
}

static int read_line(void *board) {
    return line_read < line_size ? line[line_read++] : -1;
}

int main(void) {
    const aoi_port sensor_port = {&sensor_board, clock_us, sleep_until, set_subchannel, set_power, send,
                                  receive,       NULL,     NULL};
    const aoi_port sink_port = {&sink_board, clock_us, sleep_until,   set_subchannel, set_power,
                                send,        receive,  write_nowhere, read_line};
    const aoi_port bridge = {.serial_write = write_to_sink};
    const aoi_sensor_config config = {"123456789", 1000, 960, 600, 16, 8, true}; /* its address is 0xCBF43926 */
    /* Slots of 1 s on 16 subchannels, and a round every 20 slots from slot 10, on subchannel 3. */
    const uint8_t start[] = {0x13, 0, 0, 0, 0, 0, 0, 0, 0, 0x40, 0x42, 0x0F, 0, 16};
    const uint8_t hold[] = {0x14, 0, 0, 1, 0, 0x26, 0x39, 0xF4, 0xCB, 10, 0, 0, 0, 1, 0, 20 << 1, 3};
    static const uint8_t value[AOI_MAX_VALUE];
    aoi_entry entries[1];
    aoi_sensor sensor;

    aoi_sink_init(&sink, &sink_port, entries, 1, 8);
    aoi_serial_send(&bridge, start, sizeof start);
    aoi_serial_send(&bridge, hold, sizeof hold);
    aoi_sink_step(&sink);
    aoi_sensor_init(&sensor, &sensor_port, &config);
    for (int packet = 0; packet < 3; packet++)
        if (!aoi_sensor_wait(&sensor) || !aoi_sensor_send(&sensor, value, sizeof value))
            return 1;
    return now_us / 1000000 == 30 && subchannels[0] == 3 ? 0 : 2;
}
