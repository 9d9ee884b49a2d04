#include "aoi_identity.h"

#include "aoi_frames.h"

#include <string.h>

bool aoi_identity_is_valid(const aoi_identity *identity) {
    if (memcmp(identity->format, "AOI\1", sizeof identity->format) || identity->name[sizeof identity->name - 1])
        return false;
    aoi_reader crc = {identity->crc32, identity->crc32 + sizeof identity->crc32, false};
    return aoi_read(&crc, 4) == aoi_crc32(0, (const uint8_t *)identity, offsetof(aoi_identity, crc32));
}
