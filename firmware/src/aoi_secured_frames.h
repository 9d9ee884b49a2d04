/* What both halves know of secured frames. docs/reference/security.md lays out the bytes, and says why no nonce recurs.
 *
 * A secured frame is an open one with another version, a few more bytes in clear, the rest encrypted, and a MIC. */
#ifndef AOI_SECURED_FRAMES_H
#define AOI_SECURED_FRAMES_H

#include "aoi_ccm.h"
#include "aoi_frames.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Sizes in bytes. */
#define AOI_PACKET_CLEAR_SIZE (AOI_ADDRESSED_SIZE + 4) /* the low half of the session */
#define AOI_PROBE_CLEAR_SIZE (AOI_ADDRESSED_SIZE + 8)  /* the challenge */
#define AOI_ACK_CLEAR_SIZE 1
#define AOI_TIME_CLEAR_SIZE (1 + 8 + 4 + 8) /* the session, the slot, and the probe's challenge */

/* The first byte of a frame, with this version in place of its own. */
#define AOI_WITH_VERSION(head, version) ((uint8_t)((version) << 6 | ((head)&0x3F)))
#define AOI_NONCE_END(kind, subchannel) ((uint8_t)((kind) << 4 | (subchannel)))

/* `number` is the session. For a probe it is the challenge, and `slot` is 0. `end` is an AOI_NONCE_END. */
void aoi_set_nonce(aoi_ccm *ccm, const uint64_t *number, uint32_t slot, uint8_t end);

uint64_t aoi_read64(aoi_reader *reader);
uint8_t *aoi_write64(uint8_t *to, uint64_t value);
uint64_t aoi_random64(const aoi_crypto *crypto);

#ifdef __cplusplus
}
#endif

#endif
