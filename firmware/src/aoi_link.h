/* Where link security joins the sensor's half. It is reached through pointers, so a sensor with no key links none of
 * it. Programs need nothing from this file. */
#ifndef AOI_LINK_H
#define AOI_LINK_H

#include <stddef.h>
#include <stdint.h>

/* Takes the place of the port's `send` and `receive`. The frames that pass through it are those of an open cell. */
typedef struct aoi_link aoi_link;
struct aoi_link {
    void (*send)(aoi_link *link, const uint8_t *header, size_t header_size, const uint8_t *body, size_t body_size);
    /* Returns 0 for anything but the sink's answer to the frame just sent. */
    size_t (*receive)(aoi_link *link, uint8_t *frame, size_t capacity, int64_t until_us);
};

#endif
