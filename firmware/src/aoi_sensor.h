/* The sensor's half: it follows bookings, retries, joins, and keeps time from acknowledgements.
 *
 *     aoi_sensor_init(&sensor, &port, &config);
 *     for (;;) {
 *         if (aoi_sensor_wait(&sensor))
 *             size = take_sample(value);
 *         aoi_sensor_send(&sensor, value, size);
 *     }
 *
 * A program with other work to do calls aoi_sensor_wait_until and aoi_sensor_try_send in their place.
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

/* How the port's clock runs against the sink's, as learnt from the sink's answers. */
typedef struct {
    int32_t per_slot;        /* how much longer a slot is by the port's clock, in 256ths of a microsecond */
    uint32_t baseline_slots; /* over how long that was measured */
    int32_t error_us;        /* the corrections to the time that it does not yet include */
    uint32_t error_slots;    /* and over how long they built up */
} aoi_drift;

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
    uint16_t credit_slots;        /* what it may spend while it is out of touch */
    uint8_t attempt;
    uint8_t subchannel;    /* of the next frame */
    uint8_t failed_rounds; /* these three count from the last acknowledgement, and stop at 255 */
    uint8_t failed_attempts;
    uint8_t silent_slots;    /* since the first of those attempts */
    uint8_t unprobed_slots;  /* since its last probe, up to 255 */
    uint8_t failed_searches; /* in this round */
    uint8_t single_probes;   /* left to send before it searches */
    bool has_sample;         /* of this round */
    bool has_subchannel;     /* for this attempt */
    bool in_step;            /* with the sweep, as far as it knows */
    aoi_drift drift;
    aoi_sweep sweep;
    aoi_booking booking;
} aoi_sensor;

typedef enum {
    AOI_TIMED_OUT,   /* nothing is to be sent yet */
    AOI_TAKE_SAMPLE, /* take a fresh sample, and send it */
    AOI_SEND_AGAIN,  /* send the last sample again */
} aoi_wait_result;

typedef enum {
    AOI_UNANSWERED,
    AOI_ACKNOWLEDGED,
    AOI_TOO_LONG, /* nothing was sent: the value is over AOI_MAX_VALUE bytes, or AOI_MAX_SECURED_VALUE with a key */
} aoi_send_result;

/* `port` and `config` must outlive the sensor, and may be in flash. */
void aoi_sensor_init(aoi_sensor *sensor, const aoi_port *port, const aoi_sensor_config *config);

/* Sleeps until a packet is nearly due, finding the sink first if need be. While no sink answers, it does not return.
 * Returns whether to take a fresh sample. */
bool aoi_sensor_wait(aoi_sensor *sensor);
/* The same, but it times out at `deadline_us` by the port's clock, or at the end of a search that has begun by then.
 * Call it again soon: an attempt that falls due in between is skipped. */
aoi_wait_result aoi_sensor_wait_until(aoi_sensor *sensor, int64_t deadline_us);

/* Call once after each wait that has not timed out. Returns whether the value was acknowledged. */
bool aoi_sensor_send(aoi_sensor *sensor, const uint8_t *value, size_t size);
/* The same, but it says why not. A value that is too long counts as a failed attempt, so probes will follow. */
aoi_send_result aoi_sensor_try_send(aoi_sensor *sensor, const uint8_t *value, size_t size);

#ifdef __cplusplus
}
#endif

#endif
