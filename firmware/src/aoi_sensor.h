/* The sensor's half: it follows bookings, retries, joins, and keeps time from acknowledgements.
 *
 *     aoi_sensor_init(&sensor, &port, &config);
 *     for (;;) {
 *         if (aoi_sensor_wait(&sensor))
 *             size = take_sample(value);
 *         aoi_sensor_send(&sensor, value, size);
 *     }
 */
#ifndef AOI_SENSOR_H
#define AOI_SENSOR_H

#include "aoi_frames.h"
#include "aoi_link.h"
#include "aoi_port.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    const char *name;      /* "CELL/ID", as in the cell's config, in UTF-8 */
    uint32_t sample_us;    /* how long before a packet to wake for its sample */
    uint32_t airtime_us;   /* of a packet, so that it goes in the middle of its window */
    uint32_t answer_us;    /* the longest from the end of a frame to the start of the sink's answer */
    uint8_t subchannels;   /* on how many to search for the sink: 1 to 16, and at least the cell's */
    int8_t full_power_dbm; /* for joining, and the most that a booking gets */
    bool json;             /* values are JSON text, not bytes */
} aoi_sensor_config;

/* A sensor schedules by how far off its next slot is, not by its number, so renumbering cannot confuse it. */
typedef struct {
    int64_t slot_at_us; /* when the slot of the next packet begins, by the port's clock */
    const aoi_port *port;
    const aoi_sensor_config *config;
    aoi_link *link; /* NULL without a key */
    uint32_t slot;  /* the number of that slot, for link security alone, which sets it from a time frame */
    uint32_t address;
    uint32_t random;
    uint16_t backoff_slots;
    uint16_t sampled_after_slots; /* into the round */
    uint8_t attempt;
    uint8_t subchannel; /* of the next frame */
    uint8_t failed_rounds;
    bool has_sample; /* of this round */
    bool in_step;    /* with the sweep, as far as it knows */
    aoi_sweep sweep;
    aoi_booking booking;
} aoi_sensor;

/* `port` and `config` must outlive the sensor, and may be in flash. */
void aoi_sensor_init(aoi_sensor *sensor, const aoi_port *port, const aoi_sensor_config *config);
/* Sleeps until a packet is nearly due, finding the sink first if need be. Returns whether to take a fresh sample. */
bool aoi_sensor_wait(aoi_sensor *sensor);
/* Call once after each wait, with at most AOI_MAX_VALUE bytes. Returns whether they were acknowledged. */
bool aoi_sensor_send(aoi_sensor *sensor, const uint8_t *value, size_t size);

#ifdef __cplusplus
}
#endif

#endif
