/* Messages between a sink and the bridge: each ends in a CRC-32, and SLIP (RFC 1055) marks them off. */
#ifndef AOI_SERIAL_H
#define AOI_SERIAL_H

#include "aoi_frames.h"
#include "aoi_port.h"

#ifdef __cplusplus
extern "C" {
#endif

#define AOI_MAX_MESSAGE (7 + AOI_MAX_HEADER + AOI_MAX_VALUE)

/* A message's first byte: the version, and one of these. The bridge sends the start, the holds and the limit. */
typedef enum {
    AOI_STATUS,
    AOI_HEARD,
    AOI_HELD,
    AOI_START,
    AOI_HOLD,
    AOI_KEYED_HOLD,
    AOI_VERIFIED,
    AOI_LIMIT,
    AOI_RADIO,
} aoi_message_kind;
#define AOI_MESSAGE_HEAD(kind) (AOI_VERSION << 4 | (kind))

/* The message that is coming in. Begin with zeros. */
typedef struct {
    uint8_t bytes[AOI_MAX_MESSAGE + 4];
    size_t size;
    bool escaped;
} aoi_serial;

void aoi_serial_send(const aoi_port *port, const uint8_t *message, size_t size);
/* Returns the size of the message in `bytes` if this byte completes an intact one, or else 0. */
size_t aoi_serial_take(aoi_serial *serial, uint8_t byte);

#ifdef __cplusplus
}
#endif

#endif
