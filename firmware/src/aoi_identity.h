/* What `aoictl provision` writes to a board's flash, so that one image serves every sensor. */
#ifndef AOI_IDENTITY_H
#define AOI_IDENTITY_H

#include "aoi_crypto.h"
#include "aoi_sensor.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A sensor's name and key, and the limits on its radio, in 256 bytes.
 *
 * The limits are in the name's padding, which firmware from before they were added ignores. If there are any, the last
 * four bytes of `name` are a zero, the count of subchannels, the highest power in dBm (signed), and a zero. */
typedef struct {
    uint8_t format[4]; /* "AOI", and the version, 1 */
    uint8_t key[AOI_KEY_SIZE];
    char name[232];   /* "CELL/ID" in UTF-8, padded with at least one zero */
    uint8_t crc32[4]; /* of the bytes before it */
} aoi_identity;

/* False for erased flash, a damaged record, or another version. */
bool aoi_identity_is_valid(const aoi_identity *identity);
/* Gives `config` the identity's name, and lowers its subchannels and full power to the identity's limits. Call it
 * before aoi_sensor_init. Returns false if the identity is not valid, or if the radio has no level that is low enough.
 */
bool aoi_identity_configure(const aoi_identity *identity, const aoi_port *port, aoi_sensor_config *config);

#ifdef __cplusplus
}
#endif

#endif
