/* The sensor's image: it sends the chip's temperature as its bookings say, and sleeps in between. */
#include "aoi_identity.h"
#include "aoi_sensor_security.h"
#include "clock.h"
#include "crypto.h"
#include "radio.h"
#include "registers.h"
#include "thermometer.h"
#include "watchdog.h"

/* Starting the fast crystal takes about 0.4 ms, and measuring 36 us. */
#define SAMPLE_US 600
#define MAX_VALUE_SIZE 7 /* -128.00 */
#define PACKET_SIZE 22   /* with a value such as 21.25, as `packet_bytes` in the cell's config */
/* From the end of our frame to the length byte of the sink's answer. docs/results/firmware.md has the time that the
 * sink takes. The margin costs charge only when no answer comes. */
#define ANSWER_US 800
#define LED_PIN 13 /* it lights when low */

#if MAX_VALUE_SIZE > AOI_MAX_SECURED_VALUE
#error "The library would never send so long a value."
#endif

extern const aoi_identity identity; /* placed by nrf52840.ld */

static int64_t clock_us(void *board) {
    return clock_now_us();
}

static void sleep_until(void *board, int64_t at_us) {
    radio_off();
    /* Between a sample and its packet, starting the crystal again would cost more than leaving it on. */
    if (at_us - clock_now_us() > SAMPLE_US)
        clock_stop_fast_crystal();
    while (clock_sleep_before(at_us, 0))
        watchdog_feed();
}

/* Writes the temperature in degrees Celsius as a JSON number, such as -3.25. Returns its size. */
static size_t take_sample(uint8_t value[MAX_VALUE_SIZE]) {
    int32_t quarters = thermometer_read();
    uint32_t hundredths = 25 * (uint32_t)(quarters < 0 ? -quarters : quarters);
    size_t size = 0;
    if (quarters < 0)
        value[size++] = '-';
    for (uint32_t place = 10000; place; place /= 10) {
        bool is_leading_zero = place > 100 && hundredths < place;
        if (!is_leading_zero)
            value[size++] = (uint8_t)('0' + hundredths / place % 10);
        if (place == 100)
            value[size++] = '.';
    }
    return size;
}

static const aoi_port port = {
    .clock_us = clock_us,
    .sleep_until = sleep_until,
    .set_subchannel = radio_set_subchannel,
    .set_power = radio_set_power,
    .send = radio_send,
    .receive = radio_receive,
};

/* Without an identity that it can follow, the board sends nothing. The kit's LED 1 flashes once a second to say so. */
static void flash_for_ever(void) {
    (&P0_PIN_CNF)[LED_PIN] = P0_PIN_CNF_DIR_OUTPUT | P0_PIN_CNF_INPUT_DISCONNECT;
    for (;;) {
        P0_OUTCLR = 1u << LED_PIN;
        sleep_until(NULL, clock_now_us() + 50000);
        P0_OUTSET = 1u << LED_PIN;
        sleep_until(NULL, clock_now_us() + 950000);
    }
}

/* The identity gives the name, and may lower the subchannels and the power. */
static aoi_sensor_config config = {
    .sample_us = SAMPLE_US,
    .airtime_us = RADIO_AIRTIME_US(PACKET_SIZE),
    .answer_us = ANSWER_US,
    .subchannels = AOI_MAX_SUBCHANNELS,
    .full_power_dbm = RADIO_FULL_POWER_DBM,
    .json = true,
};

int main(void) {
    static aoi_sensor sensor;
    static aoi_sensor_security security;
    if (!aoi_identity_configure(&identity, &port, &config))
        flash_for_ever();
    thermometer_init();
    radio_init();
    aoi_sensor_init(&sensor, &port, &config);
    aoi_sensor_secure(&sensor, &security, &crypto, identity.key);

    uint8_t value[MAX_VALUE_SIZE];
    size_t size = 0;
    for (;;) {
        if (aoi_sensor_wait(&sensor))
            size = take_sample(value);
        aoi_sensor_send(&sensor, value, size);
    }
}
