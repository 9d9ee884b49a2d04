#include "radio.h"

#include "clock.h"
#include "cpu.h"
#include "registers.h"

#include <string.h>

#define MAX_LENGTH 127
#define CHECKSUM_SIZE 2
#define MAX_FRAME_US ((MAX_LENGTH + 1) * 32)
#define CHANNEL_11_MHZ 5 /* above 2,400 */
#define CHANNEL_SPACING_MHZ 5
#define CRC_16_ITU_T 0x11021

/* The shortest header that IEEE 802.15.4-2015 allows: a data frame with no sequence number and no addresses. By it we
 * tell our frames from those of Zigbee or Thread. */
static const uint8_t FRAME_CONTROL[2] = {0x01, 0x21};
static const int8_t LEVELS_DBM[] = {-40, -20, -16, -12, -8, -4, 0, 2, 3, 4, 5, 6, 7, RADIO_FULL_POWER_DBM};

/* The radio reads and writes this by DMA. */
static struct {
    uint8_t length; /* of the rest, with the checksum */
    uint8_t control[sizeof FRAME_CONTROL];
    uint8_t payload[MAX_LENGTH];
} buffer;
static bool listening;
static int8_t power_dbm; /* of the next frame. A sink may change it while it listens */

static void clear_frame_events(void) {
    RADIO_EVENTS_FRAMESTART = 0;
    RADIO_EVENTS_END = 0;
}

static void await_disabled(void) {
    RADIO_INTENSET = RADIO_INTENSET_DISABLED;
    cpu_await(&RADIO_EVENTS_DISABLED, RADIO_IRQ);
    RADIO_INTENCLR = RADIO_INTENSET_DISABLED;
}

static void listen(void) {
    if (listening)
        return;
    clock_start_fast_crystal();
    clear_frame_events();
    RADIO_SHORTS = RADIO_SHORTS_READY_START | RADIO_SHORTS_ADDRESS_RSSISTART | RADIO_SHORTS_DISABLED_RSSISTOP;
    RADIO_INTENSET = RADIO_INTENSET_END;
    RADIO_TASKS_RXEN = 1;
    listening = true;
}

static bool frame_ends_by(int64_t until_us) {
    while (!RADIO_EVENTS_END)
        if (!clock_sleep_before(until_us, RADIO_IRQ))
            return false;
    return true;
}

/* Copies the frame that has just ended, and listens for the next. Returns 0 if it is damaged, too long or not ours. */
static size_t take_frame(uint8_t *frame, size_t capacity, int8_t *rssi_dbm) {
    cpu_sync_memory();
    size_t overhead = sizeof buffer.control + CHECKSUM_SIZE, size = 0;
    bool intact = RADIO_CRCSTATUS && buffer.length > overhead && buffer.length <= MAX_LENGTH;
    if (intact && buffer.length - overhead <= capacity &&
        !memcmp(buffer.control, FRAME_CONTROL, sizeof FRAME_CONTROL)) {
        size = buffer.length - overhead;
        memcpy(frame, buffer.payload, size);
        *rssi_dbm = (int8_t)-RADIO_RSSISAMPLE;
    }
    cpu_sync_memory();
    clear_frame_events();
    RADIO_TASKS_START = 1;
    return size;
}

void radio_init(void) {
    RADIO_MODE = RADIO_MODE_MODE_IEEE802154_250KBIT;
    RADIO_MODECNF0 = RADIO_MODECNF0_RU_FAST | RADIO_MODECNF0_DTX_CENTER;
    RADIO_PCNF0 = 8 * RADIO_PCNF0_LFLEN | RADIO_PCNF0_PLEN_32BITZERO | RADIO_PCNF0_CRCINC_INCLUDE;
    RADIO_PCNF1 = MAX_LENGTH * RADIO_PCNF1_MAXLEN;
    RADIO_CRCCNF = RADIO_CRCCNF_LEN_TWO | RADIO_CRCCNF_SKIPADDR_IEEE802154;
    RADIO_CRCPOLY = CRC_16_ITU_T;
    RADIO_PACKETPTR = (uint32_t)&buffer;
}

void radio_off(void) {
    if (!listening)
        return;
    RADIO_INTENCLR = RADIO_INTENSET_END;
    RADIO_TASKS_DISABLE = 1;
    await_disabled();
    listening = false;
}

void radio_set_subchannel(void *board, uint8_t subchannel) {
    radio_off(); /* it tunes only as it ramps up */
    RADIO_FREQUENCY = CHANNEL_11_MHZ + CHANNEL_SPACING_MHZ * (uint32_t)subchannel;
}

int8_t radio_set_power(void *board, int8_t dbm) {
    size_t level = 0;
    while (level + 1 < sizeof LEVELS_DBM && LEVELS_DBM[level] < dbm)
        level++;
    power_dbm = LEVELS_DBM[level];
    return power_dbm;
}

/* The radio is disabled between listening and sending, either way, as erratum 204 asks. */
void radio_send(void *board, const uint8_t *header, size_t header_size, const uint8_t *body, size_t body_size) {
    size_t length = sizeof buffer.control + header_size + body_size + CHECKSUM_SIZE;
    if (length > MAX_LENGTH)
        return;
    radio_off();
    RADIO_TXPOWER = (uint8_t)power_dbm;
    buffer.length = (uint8_t)length;
    memcpy(buffer.control, FRAME_CONTROL, sizeof FRAME_CONTROL);
    memcpy(buffer.payload, header, header_size);
    if (body_size)
        memcpy(buffer.payload + header_size, body, body_size);
    cpu_sync_memory();

    clock_start_fast_crystal();
    /* In this mode END comes before the last bit has left, and PHYEND after. */
    RADIO_SHORTS = RADIO_SHORTS_READY_START | RADIO_SHORTS_PHYEND_DISABLE;
    RADIO_TASKS_TXEN = 1;
    await_disabled();
    listen(); /* both ends listen after they send, and the sink has other work to do first */
}

size_t radio_receive(void *board, uint8_t *frame, size_t capacity, int64_t until_us, int8_t *rssi_dbm) {
    listen();
    while (frame_ends_by(until_us) || RADIO_EVENTS_FRAMESTART) {
        if (!frame_ends_by(clock_now_us() + MAX_FRAME_US)) {
            radio_off(); /* no frame lasts so long, so the next call starts the receiver afresh */
            return 0;
        }
        size_t size = take_frame(frame, capacity, rssi_dbm);
        if (size)
            return size;
    }
    return 0;
}
