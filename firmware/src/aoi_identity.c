#include "aoi_identity.h"

#include "aoi_frames.h"

#include <string.h>

bool aoi_identity_is_valid(const aoi_identity *identity) {
    if (memcmp(identity->format, "AOI\1", sizeof identity->format) || identity->name[sizeof identity->name - 1])
        return false;
    aoi_reader crc = {identity->crc32, identity->crc32 + sizeof identity->crc32, false};
    return aoi_read(&crc, 4) == aoi_crc32(0, (const uint8_t *)identity, offsetof(aoi_identity, crc32));
}

bool aoi_identity_configure(const aoi_identity *identity, const aoi_port *port, aoi_sensor_config *config) {
    if (!aoi_identity_is_valid(identity))
        return false;
    config->name = identity->name;
    const char *limits = identity->name + sizeof identity->name - 4;
    uint8_t subchannels = (uint8_t)limits[1];
    int8_t max_dbm = (int8_t)limits[2];
    if (limits[0] || !subchannels) /* these bytes are the end of a long name, or plain padding */
        return true;
    if (subchannels < config->subchannels)
        config->subchannels = subchannels;
    config->full_power_dbm = port->set_power(port->board, config->full_power_dbm);
    if (config->full_power_dbm > max_dbm)
        config->full_power_dbm = aoi_set_power_at_most(port, max_dbm);
    return config->full_power_dbm <= max_dbm;
}
