/* AES-CCM (RFC 3610) with IEEE 802.15.4's parameters: a 128-bit key, a 13-byte nonce and a 2-byte length. */
#ifndef AOI_CCM_H
#define AOI_CCM_H

#include "aoi_crypto.h"

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

#define AOI_NONCE_SIZE 13

/* The key and nonce of one frame. */
typedef struct {
    const aoi_crypto *crypto;
    const uint8_t *key;
    uint8_t mic_size; /* of the message integrity code: even, from 4 to 16 */
    uint8_t nonce[AOI_NONCE_SIZE];
    uint8_t block[AOI_BLOCK_SIZE]; /* working space */
} aoi_ccm;

/* In both calls `frame` has `size` bytes, and then the MIC. The first `clear_size`, at least one, are authenticated but
 * not encrypted. */

/* Encrypts in place, and writes the MIC. */
void aoi_ccm_seal(aoi_ccm *ccm, uint8_t *frame, size_t clear_size, size_t size);
/* Decrypts in place, and returns whether the MIC is right. If it is not, let nothing but the clear bytes out. */
bool aoi_ccm_open(aoi_ccm *ccm, uint8_t *frame, size_t clear_size, size_t size);

#ifdef __cplusplus
}
#endif

#endif
