#include "aoi_sensor_security.h"

#include "aoi_secured_frames.h"

#include <string.h>

#define NO_SLOT UINT32_MAX /* there is no session, or it has run out of slots */

/* Uses up the present slot, unless a packet in it would repeat a nonce. */
static bool claim_slot(aoi_sensor_security *security) {
    uint32_t slot = security->sensor->slot;
    if (slot < security->unused_slot || slot == NO_SLOT)
        return false;
    security->unused_slot = slot + 1;
    return true;
}

static void send_sealed(aoi_link *link, const uint8_t *header, size_t header_size, const uint8_t *body,
                        size_t body_size) {
    aoi_sensor_security *security = (aoi_sensor_security *)link;
    const aoi_sensor *sensor = security->sensor;
    aoi_ccm ccm = {security->crypto, security->key, AOI_MIC_SIZE, {0}};
    uint8_t frame[AOI_MAX_HEADER + AOI_MAX_VALUE], *end = frame + AOI_ADDRESSED_SIZE;
    memcpy(frame, header, AOI_ADDRESSED_SIZE);
    frame[0] = aoi_with_version(header[0], AOI_SECURED_VERSION);

    if (header[0] == AOI_HEAD(AOI_PROBE)) {
        end = aoi_write64(end, ++security->challenge);
        aoi_set_nonce(&ccm, AOI_PROBE, sensor->subchannel, security->challenge, 0);
        security->awaited_head = AOI_SECURED_HEAD(AOI_TIME);
    } else if (body_size <= AOI_MAX_SECURED_VALUE && claim_slot(security)) {
        end = aoi_write(end, (uint32_t)security->session, 4);
        aoi_set_nonce(&ccm, AOI_PACKET, sensor->subchannel, security->session, sensor->slot);
        security->awaited_head = AOI_SECURED_HEAD(AOI_ACK);
    } else {
        security->awaited_head = 0;
        return;
    }
    size_t clear_size = (size_t)(end - frame);
    end = aoi_append(end, header + AOI_ADDRESSED_SIZE, header_size - AOI_ADDRESSED_SIZE);
    end = aoi_append(end, body, body_size);
    size_t size = (size_t)(end - frame);
    aoi_ccm_seal(&ccm, frame, clear_size, size);
    sensor->port->send(sensor->port->board, frame, size, frame + size, AOI_MIC_SIZE);
}

/* A time frame that repeats our challenge was made after the probe, so its session is new and its slot is now. */
static bool open_time(aoi_sensor_security *security, aoi_ccm *ccm, uint8_t *frame, size_t size) {
    aoi_reader clear = {frame + 1, frame + size, false};
    uint64_t session = aoi_read64(&clear);
    uint32_t slot = aoi_read(&clear, 4);
    if (aoi_read64(&clear) != security->challenge)
        return false;
    aoi_set_nonce(ccm, AOI_TIME, security->sensor->subchannel, session, slot);
    if (!aoi_ccm_open(ccm, frame, AOI_TIME_CLEAR_SIZE, size))
        return false;
    security->session = session;
    security->unused_slot = security->sensor->slot = slot;
    return true;
}

static bool open_ack(const aoi_sensor_security *security, aoi_ccm *ccm, uint8_t *frame, size_t size) {
    aoi_set_nonce(ccm, AOI_ACK, security->sensor->subchannel, security->session, security->sensor->slot);
    return aoi_ccm_open(ccm, frame, AOI_ACK_CLEAR_SIZE, size);
}

static size_t receive_opened(aoi_link *link, uint8_t *opened, size_t capacity, int64_t until_us) {
    aoi_sensor_security *security = (aoi_sensor_security *)link;
    const aoi_port *port = security->sensor->port;
    uint8_t head = security->awaited_head;
    if (!head)
        return 0;
    security->awaited_head = 0;

    uint8_t frame[AOI_MAX_SECURED_ANSWER];
    int8_t rssi_dbm;
    size_t size = port->receive(port->board, frame, sizeof frame, until_us, &rssi_dbm);
    bool is_time = head == AOI_SECURED_HEAD(AOI_TIME);
    size_t clear_size = is_time ? AOI_TIME_CLEAR_SIZE : AOI_ACK_CLEAR_SIZE;
    if (size < clear_size + AOI_MIC_SIZE || frame[0] != head)
        return 0;
    size -= AOI_MIC_SIZE;
    size_t opened_size = 1 + size - clear_size;
    if (opened_size > capacity)
        return 0;

    aoi_ccm ccm = {security->crypto, security->key, AOI_MIC_SIZE, {0}};
    if (!(is_time ? open_time(security, &ccm, frame, size) : open_ack(security, &ccm, frame, size)))
        return 0;
    opened[0] = aoi_with_version(head, AOI_VERSION);
    memcpy(opened + 1, frame + clear_size, opened_size - 1);
    return opened_size;
}

void aoi_sensor_secure(aoi_sensor *sensor, aoi_sensor_security *security, const aoi_crypto *crypto,
                       const uint8_t key[AOI_KEY_SIZE]) {
    *security = (aoi_sensor_security){
        .link = {send_sealed, receive_opened},
        .sensor = sensor,
        .crypto = crypto,
        .key = key,
        .unused_slot = NO_SLOT,
        .challenge = aoi_random64(crypto),
    };
    sensor->link = &security->link;
}
