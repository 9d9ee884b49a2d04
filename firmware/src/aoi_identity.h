/* What `aoictl provision` writes to a board's flash, so that one image serves every sensor. */
#ifndef AOI_IDENTITY_H
#define AOI_IDENTITY_H

#include "aoi_crypto.h"

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A sensor's name and key, in 256 bytes. */
typedef struct {
    uint8_t format[4]; /* "AOI", and the version, 1 */
    uint8_t key[AOI_KEY_SIZE];
    char name[232];   /* "CELL/ID" in UTF-8, padded with at least one zero */
    uint8_t crc32[4]; /* of the bytes before it */
} aoi_identity;

/* False for erased flash, a damaged record, or another version. */
bool aoi_identity_is_valid(const aoi_identity *identity);

#ifdef __cplusplus
}
#endif

#endif
