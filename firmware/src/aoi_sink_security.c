#include "aoi_sink_security.h"

#include "aoi_secured_frames.h"

#include <string.h>

/* A probe is refused as a replay if its challenge is within this many of the last. Older replays are harmless. A larger
 * number has a cost: one lucky forgery would shut a sensor out for this many of its probes. */
#define REMEMBERED_PROBES 1024

/* A sensor sends one packet in a slot, and another only if it has restarted or its clock was set back. Without a bound,
 * a board with a valid key could fill the serial line. Four of the longest packets take 0.5 KB of it. */
#define MAX_PACKETS_PER_SLOT 4

/* Sessions go on from a new random number, so no earlier one is valid, and slots may repeat while nonces do not. */
static void end_sessions(aoi_sink_link *link) {
    aoi_sink_security *security = (aoi_sink_security *)link;
    security->newest_session = aoi_random64(security->crypto);
}

static void set_key(aoi_sink_link *link, unsigned place, const uint8_t *key, bool is_new) {
    const aoi_sink_security *security = (aoi_sink_security *)link;
    aoi_sink_key *held = &security->keys[place];
    /* The sensor may have been in another place, and had a packet accepted there in this very slot. */
    if (is_new)
        *held = (aoi_sink_key){.session = security->newest_session, .slot = security->sink->slot};
    memcpy(held->key, key, AOI_KEY_SIZE);
}

static aoi_ccm ccm_of(const aoi_sink_security *security, const aoi_sink_key *held, aoi_kind kind, uint64_t number) {
    aoi_ccm ccm = {.crypto = security->crypto, .key = held->key, .mic_size = AOI_MIC_SIZE};
    const aoi_sink *sink = security->sink;
    aoi_set_nonce(&ccm, &number, kind == AOI_PROBE ? 0 : sink->slot, AOI_NONCE_END(kind, sink->subchannel));
    return ccm;
}

static bool open_probe(const aoi_sink_security *security, aoi_sink_key *held, uint8_t *frame, size_t size) {
    aoi_reader clear = {frame + AOI_ADDRESSED_SIZE, frame + size, false};
    uint64_t challenge = aoi_read64(&clear);
    /* A sensor counts its challenges up from a random number, so one that is a little behind the last is a replay. */
    if (held->challenge - challenge < REMEMBERED_PROBES)
        return false;
    aoi_ccm ccm = ccm_of(security, held, AOI_PROBE, challenge);
    if (!aoi_ccm_open(&ccm, frame, AOI_PROBE_CLEAR_SIZE, size))
        return false;
    held->challenge = challenge;
    return true;
}

/* The nonce has our own slot in it, so a packet from any other slot fails its MIC. */
static bool open_packet(const aoi_sink_security *security, aoi_sink_key *held, uint8_t *frame, size_t size) {
    aoi_reader clear = {frame + AOI_ADDRESSED_SIZE, frame + size, false};
    uint32_t sessions_since = (uint32_t)security->newest_session - aoi_read(&clear, 4);
    uint64_t session = security->newest_session - sessions_since;
    bool same_slot = held->slot == security->sink->slot;
    if (same_slot && (session <= held->session || held->packets == MAX_PACKETS_PER_SLOT))
        return false;
    aoi_ccm ccm = ccm_of(security, held, AOI_PACKET, session);
    if (!aoi_ccm_open(&ccm, frame, AOI_PACKET_CLEAR_SIZE, size))
        return false;
    held->session = session;
    held->slot = security->sink->slot;
    held->packets = same_slot ? (uint8_t)(held->packets + 1) : 1;
    return true;
}

static size_t open_frame(aoi_sink_link *link, unsigned place, uint8_t *frame, size_t size) {
    const aoi_sink_security *security = (aoi_sink_security *)link;
    aoi_sink_key *held = &security->keys[place];
    bool is_probe = AOI_KIND_OF(frame[0]) == AOI_PROBE;
    size_t clear_size = is_probe ? AOI_PROBE_CLEAR_SIZE : AOI_PACKET_CLEAR_SIZE;
    if (size < clear_size + AOI_MIC_SIZE)
        return 0;
    size -= AOI_MIC_SIZE;
    if (!(is_probe ? open_probe(security, held, frame, size) : open_packet(security, held, frame, size)))
        return 0;
    frame[0] = AOI_WITH_VERSION(frame[0], AOI_VERSION);
    return (size_t)(aoi_append(frame + AOI_ADDRESSED_SIZE, frame + clear_size, size - clear_size) - frame);
}

static void send_sealed(aoi_sink_link *link, unsigned place, const uint8_t *header, size_t header_size,
                        const uint8_t *body, size_t body_size) {
    aoi_sink_security *security = (aoi_sink_security *)link;
    const aoi_sink_key *held = &security->keys[place];
    const aoi_sink *sink = security->sink;
    aoi_kind kind = AOI_KIND_OF(header[0]);
    uint8_t frame[AOI_MAX_SECURED_ANSWER], *end = frame + 1;
    frame[0] = AOI_WITH_VERSION(header[0], AOI_SECURED_VERSION);

    uint64_t session = held->session;
    if (kind == AOI_TIME) {
        /* Nothing is kept of this session, so answering a replayed probe disturbs none that is in use. */
        session = ++security->newest_session;
        end = aoi_write64(end, session);
        end = aoi_write(end, sink->slot, 4);
        end = aoi_write64(end, held->challenge);
    }
    size_t clear_size = (size_t)(end - frame);
    end = aoi_append(end, header + 1, header_size - 1);
    end = aoi_append(end, body, body_size);
    size_t size = (size_t)(end - frame);
    aoi_ccm ccm = ccm_of(security, held, kind, session);
    aoi_ccm_seal(&ccm, frame, clear_size, size);
    sink->port->send(sink->port->board, frame, size + AOI_MIC_SIZE, NULL, 0);
}

void aoi_sink_secure(aoi_sink *sink, aoi_sink_security *security, const aoi_crypto *crypto, aoi_sink_key *keys) {
    *security = (aoi_sink_security){
        .link = {end_sessions, set_key, open_frame, send_sealed},
        .sink = sink,
        .crypto = crypto,
        .keys = keys,
    };
    sink->link = &security->link;
}
