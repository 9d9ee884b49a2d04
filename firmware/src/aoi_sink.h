/* The sink's half: it sweeps the subchannels, answers each sensor at once with its newest booking, and tells the bridge
 * what it heard. It keeps nothing through a reset: the bridge sends the sweep, the limit on power and the sensors
 * again.
 *
 *     aoi_sink_init(&sink, &port, entries, capacity, full_power_dbm);
 *     for (;;)
 *         aoi_sink_step(&sink);
 */
#ifndef AOI_SINK_H
#define AOI_SINK_H

#include "aoi_link.h"
#include "aoi_serial.h"

#ifdef __cplusplus
extern "C" {
#endif

/* What the sink holds for one sensor. */
typedef struct {
    uint32_t address;
    uint32_t round_slot; /* in which a round begins */
    uint32_t every_slots;
    uint16_t tag; /* 0: no booking */
    uint8_t booking_size;
    uint8_t booking[AOI_MAX_BOOKING]; /* as it goes on the air */
    uint16_t key_id;                  /* the bridge's name for the sensor's key; 0: it has none */
} aoi_entry;

/* The sink's state. */
typedef struct {
    int64_t slot_at_us;   /* when this slot began, by the port's clock */
    int64_t status_at_us; /* when the bridge is next told of it */
    const aoi_port *port;
    aoi_entry *entries;
    uint16_t capacity;
    uint16_t count;
    uint32_t slot;
    aoi_sweep sweep; /* all zeros until the bridge starts it */
    uint8_t subchannel;
    aoi_serial serial;
    aoi_sink_link *link;       /* NULL: this sink takes no keys */
    bool is_keyed;             /* the bridge's last hold had a key, so open frames are refused */
    bool has_reported_refusal; /* in this slot */
    bool has_reported_probe;   /* a secured one, in this slot */
    int8_t full_power_dbm;     /* the radio's level with no limit */
    int8_t max_power_dbm;      /* the bridge's limit; INT8_MAX: none */
    int8_t power_dbm;          /* the level in use */
    uint16_t max_answer_us;    /* the longest time to answer since the bridge was last told; 0: nothing was answered */
} aoi_sink;

/* `entries` has room for `capacity` sensors. It and `port` must outlive the sink. It answers at
 * `full_power_dbm`, unless the cell's config has a lower limit. */
void aoi_sink_init(aoi_sink *sink, const aoi_port *port, aoi_entry *entries, uint16_t capacity, int8_t full_power_dbm);
/* Serves the bridge, then listens for a frame or for 10 ms. Call it again at once. */
void aoi_sink_step(aoi_sink *sink);

#ifdef __cplusplus
}
#endif

#endif
