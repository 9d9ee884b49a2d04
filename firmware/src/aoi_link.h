/* Where link security joins the sensor's half and the sink's. It is reached through pointers, so a board with no key
 * links none of it. Programs need nothing from this file. */
#ifndef AOI_LINK_H
#define AOI_LINK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Stands between a sensor and its port. The sensor's side of it has the frames of an open cell. The calls are in a
 * table of their own, which can stay in flash. */
typedef struct aoi_link aoi_link;
typedef struct {
    /* These two take the place of the port's `send`. They are apart because a probe needs much less stack. */
    void (*send_probe)(aoi_link *link);
    void (*send_packet)(aoi_link *link, const uint8_t *header, size_t header_size, const uint8_t *value, size_t size);
    /* Turns what the port has received into an open frame, in place. Returns its size, or 0 for anything but the sink's
     * answer to the frame just sent. */
    size_t (*open_answer)(aoi_link *link, uint8_t *frame, size_t size);
} aoi_link_calls;
struct aoi_link {
    const aoi_link_calls *calls;
};

/* The sink's counterpart. `place` is the sensor's index in the sink's entries. */
typedef struct aoi_sink_link aoi_sink_link;
struct aoi_sink_link {
    /* Call whenever the slots' numbers may repeat. */
    void (*end_sessions)(aoi_sink_link *link);
    /* `is_new`: the place held another sensor or another key. */
    void (*set_key)(aoi_sink_link *link, unsigned place, const uint8_t *key, bool is_new);
    /* Turns a secured packet or probe into an open one, in place. Returns its size, or 0 if it is refused. */
    size_t (*open)(aoi_sink_link *link, unsigned place, uint8_t *frame, size_t size);
    /* Sends the one answer to the frame just opened. */
    void (*send)(aoi_sink_link *link, unsigned place, const uint8_t *header, size_t header_size, const uint8_t *body,
                 size_t body_size);
};

#endif
