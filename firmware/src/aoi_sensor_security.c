#include "aoi_sensor_security.h"

#include "aoi_secured_frames.h"

#define NO_SLOT UINT32_MAX /* there is no session, or it has run out of slots */

static void send_probe(aoi_link *link) {
    aoi_sensor_security *security = (aoi_sensor_security *)link;
    const aoi_sensor *sensor = security->sensor;
    uint8_t frame[AOI_PROBE_CLEAR_SIZE + AOI_MIC_SIZE];
    frame[0] = AOI_SECURED_HEAD(AOI_PROBE);
    aoi_write64(aoi_write(frame + 1, sensor->address, 4), ++security->challenge);
    aoi_set_nonce(&security->ccm, &security->challenge, 0, AOI_NONCE_END(AOI_PROBE, sensor->subchannel));
    aoi_ccm_seal(&security->ccm, frame, AOI_PROBE_CLEAR_SIZE, AOI_PROBE_CLEAR_SIZE);
    security->awaited_head = AOI_SECURED_HEAD(AOI_TIME);
    sensor->port->send(sensor->port->board, frame, sizeof frame, NULL, 0);
}

static void send_packet(aoi_link *link, const uint8_t *header, size_t header_size, const uint8_t *value, size_t size) {
    aoi_sensor_security *security = (aoi_sensor_security *)link;
    const aoi_sensor *sensor = security->sensor;
    security->awaited_head = 0;
    /* A second packet in one slot of one session would repeat a nonce. */
    if (sensor->slot < security->unused_slot || sensor->slot == NO_SLOT || size > AOI_MAX_SECURED_VALUE)
        return;
    security->unused_slot = sensor->slot + 1;

    uint8_t frame[AOI_MAX_HEADER + AOI_MAX_VALUE];
    size = (size_t)(aoi_append(aoi_append(frame + 4, header, header_size), value, size) - frame);
    /* The first byte and the address move to the front, which leaves room for the session after them. */
    aoi_write(aoi_append(frame, frame + 4, AOI_ADDRESSED_SIZE), (uint32_t)security->session, 4);
    frame[0] = AOI_WITH_VERSION(frame[0], AOI_SECURED_VERSION);
    aoi_set_nonce(&security->ccm, &security->session, sensor->slot, AOI_NONCE_END(AOI_PACKET, sensor->subchannel));
    aoi_ccm_seal(&security->ccm, frame, AOI_PACKET_CLEAR_SIZE, size);
    security->awaited_head = AOI_SECURED_HEAD(AOI_ACK);
    security->sensor->port->send(security->sensor->port->board, frame, size + AOI_MIC_SIZE, NULL, 0);
}

/* A time frame that repeats our challenge was made after the probe, so its session is new and its slot is now. */
static bool open_time(aoi_sensor_security *security, uint8_t *frame, size_t size) {
    aoi_reader clear = {frame + 1, frame + size, false};
    uint64_t session = aoi_read64(&clear);
    uint32_t slot = aoi_read(&clear, 4);
    if (aoi_read64(&clear) != security->challenge)
        return false;
    aoi_set_nonce(&security->ccm, &session, slot, AOI_NONCE_END(AOI_TIME, security->sensor->subchannel));
    if (!aoi_ccm_open(&security->ccm, frame, AOI_TIME_CLEAR_SIZE, size))
        return false;
    security->session = session;
    security->unused_slot = security->sensor->slot = slot;
    return true;
}

static bool open_ack(aoi_sensor_security *security, uint8_t *frame, size_t size) {
    const aoi_sensor *sensor = security->sensor;
    aoi_set_nonce(&security->ccm, &security->session, sensor->slot, AOI_NONCE_END(AOI_ACK, sensor->subchannel));
    return aoi_ccm_open(&security->ccm, frame, AOI_ACK_CLEAR_SIZE, size);
}

static size_t open_answer(aoi_link *link, uint8_t *frame, size_t size) {
    aoi_sensor_security *security = (aoi_sensor_security *)link;
    uint8_t head = security->awaited_head;
    security->awaited_head = 0;
    bool is_time = head == AOI_SECURED_HEAD(AOI_TIME);
    size_t clear_size = is_time ? AOI_TIME_CLEAR_SIZE : AOI_ACK_CLEAR_SIZE;
    if (!head || size < clear_size + AOI_MIC_SIZE || frame[0] != head)
        return 0;
    size -= AOI_MIC_SIZE;
    if (!(is_time ? open_time(security, frame, size) : open_ack(security, frame, size)))
        return 0;
    frame[0] = AOI_WITH_VERSION(head, AOI_VERSION);
    return (size_t)(aoi_append(frame + 1, frame + clear_size, size - clear_size) - frame);
}

void aoi_sensor_secure(aoi_sensor *sensor, aoi_sensor_security *security, const aoi_crypto *crypto,
                       const uint8_t key[AOI_KEY_SIZE]) {
    static const aoi_link_calls calls = {send_probe, send_packet, open_answer};
    *security = (aoi_sensor_security){
        .link = {&calls},
        .sensor = sensor,
        .challenge = aoi_random64(crypto),
        .unused_slot = NO_SLOT,
        .ccm = {.crypto = crypto, .key = key, .mic_size = AOI_MIC_SIZE},
    };
    sensor->link = &security->link;
}
