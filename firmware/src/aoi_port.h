/* All that the library asks of a board. It does no I/O but through these calls. */
#ifndef AOI_PORT_H
#define AOI_PORT_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    void *board; /* passed to every call */

    /* Never goes back, and runs on through sleep. */
    int64_t (*clock_us)(void *board);
    /* Turns the radio off until then. Returns at once if the time has passed. */
    void (*sleep_until)(void *board, int64_t at_us);
    /* On 802.15.4 at 2.4 GHz, subchannel 0 is channel 11. Drops any frame that `receive` has not returned. */
    void (*set_subchannel)(void *board, uint8_t subchannel);
    /* Returns the level that it set: the least that is no lower, or else the highest. */
    int8_t (*set_power)(void *board, int8_t dbm);
    /* Sends header and body as one frame, at once: no backoff, no retry, no acknowledgement by the link layer.
     * Returns when the last bit has left. */
    void (*send)(void *board, const uint8_t *header, size_t header_size, const uint8_t *body, size_t body_size);
    /* Listens until then, or to the end of a frame that has begun by then. Returns the size of an intact frame as soon
     * as it ends, or 0. Frames over `capacity` are dropped. The receiver stays on afterwards. */
    size_t (*receive)(void *board, uint8_t *frame, size_t capacity, int64_t until_us, int8_t *rssi_dbm);

    /* A sink's alone. Neither may wait for the line: give each direction a buffer of 512 bytes. */
    void (*serial_write)(void *board, const uint8_t *bytes, size_t size);
    int (*serial_read)(void *board); /* the next byte, or -1 */
} aoi_port;

/* `set_power` rounds up, and a limit must round down. This sets the highest level that is at most `max_dbm`, or else
 * the lowest, and returns it. */
static inline int8_t aoi_set_power_at_most(const aoi_port *port, int8_t max_dbm) {
    int8_t dbm = max_dbm, level_dbm;
    while ((level_dbm = port->set_power(port->board, dbm)) > max_dbm && dbm > INT8_MIN)
        dbm--;
    return level_dbm;
}

#endif
