/* Link security for a sensor: it seals what the sensor sends, and lets through only the sink's answer to that.
 *
 *     aoi_sensor_init(&sensor, &port, &config);
 *     aoi_sensor_secure(&sensor, &security, &crypto, key);
 */
#ifndef AOI_SENSOR_SECURITY_H
#define AOI_SENSOR_SECURITY_H

#include "aoi_ccm.h"
#include "aoi_sensor.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A sensor's security state. None of it need survive a reset. */
typedef struct {
    aoi_link link; /* first, so that its calls can find the rest */
    aoi_sensor *sensor;
    uint64_t session;     /* from the last time frame */
    uint64_t challenge;   /* of the last probe */
    uint32_t unused_slot; /* the first in which this session may still send a packet */
    uint8_t awaited_head; /* the first byte of the answer to the last frame; 0: none is awaited */
    aoi_ccm ccm;
} aoi_sensor_security;

/* Call after each aoi_sensor_init. Values may then have AOI_MAX_SECURED_VALUE bytes. `security`, `crypto` and `key`
 * must outlive the sensor, and the last two may be in flash. */
void aoi_sensor_secure(aoi_sensor *sensor, aoi_sensor_security *security, const aoi_crypto *crypto,
                       const uint8_t key[AOI_KEY_SIZE]);

#ifdef __cplusplus
}
#endif

#endif
