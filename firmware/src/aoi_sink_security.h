/* Link security for a sink: it lets through each genuine frame once, and seals the answer. The keys come from the
 * bridge, so one image serves any cell, with or without a key.
 *
 *     aoi_sink_init(&sink, &port, entries, capacity, full_power_dbm);
 *     aoi_sink_secure(&sink, &security, &crypto, keys);
 */
#ifndef AOI_SINK_SECURITY_H
#define AOI_SINK_SECURITY_H

#include "aoi_crypto.h"
#include "aoi_sink.h"

#ifdef __cplusplus
extern "C" {
#endif

/* One sensor's key, and what the sink last accepted under it. */
typedef struct {
    uint64_t challenge; /* of the last probe */
    uint64_t session;   /* of the last packet */
    uint32_t slot;      /* of the last packet */
    uint8_t key[AOI_KEY_SIZE];
    uint8_t packets; /* accepted in that slot */
} aoi_sink_key;

/* A sink's security state. None of it need survive a reset. */
typedef struct {
    aoi_sink_link link; /* first, so that its calls can find the rest */
    const aoi_sink *sink;
    const aoi_crypto *crypto;
    aoi_sink_key *keys;
    uint64_t newest_session; /* the last that was given to any sensor */
} aoi_sink_security;

/* Call after each aoi_sink_init, before the first step. `keys` has room for as many sensors as the sink's entries. It,
 * `security` and `crypto` must outlive the sink. */
void aoi_sink_secure(aoi_sink *sink, aoi_sink_security *security, const aoi_crypto *crypto, aoi_sink_key *keys);

#ifdef __cplusplus
}
#endif

#endif
