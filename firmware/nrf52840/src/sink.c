/* The sink's image: the library's sink on the radio and the kit's serial line. */
#include "aoi_sink_security.h"
#include "clock.h"
#include "crypto.h"
#include "radio.h"
#include "uart.h"
#include "watchdog.h"

/* The library searches them one by one before it answers, so more would need a longer ANSWER_US in sensor.c. */
#define MAX_SENSORS 200

static int64_t clock_us(void *board) {
    return clock_now_us();
}

static void sleep_until(void *board, int64_t at_us) {
    radio_off();
    while (clock_sleep_before(at_us, 0)) {
    }
}

static const aoi_port port = {
    .clock_us = clock_us,
    .sleep_until = sleep_until,
    .set_subchannel = radio_set_subchannel,
    .set_power = radio_set_power,
    .send = radio_send,
    .receive = radio_receive,
    .serial_write = uart_write,
    .serial_read = uart_read,
};

int main(void) {
    static aoi_sink sink;
    static aoi_entry entries[MAX_SENSORS];
    static aoi_sink_security security;
    static aoi_sink_key keys[MAX_SENSORS];
    uart_init();
    radio_init();
    aoi_sink_init(&sink, &port, entries, MAX_SENSORS, RADIO_FULL_POWER_DBM);
    aoi_sink_secure(&sink, &security, &crypto, keys);
    for (;;) {
        watchdog_feed();
        aoi_sink_step(&sink);
    }
}
