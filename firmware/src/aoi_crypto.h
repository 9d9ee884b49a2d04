/* What link security asks of a board, beside its port. A board for an open cell needs none of it. */
#ifndef AOI_CRYPTO_H
#define AOI_CRYPTO_H

#include <stddef.h>
#include <stdint.h>

#define AOI_KEY_SIZE 16
#define AOI_BLOCK_SIZE 16

typedef struct {
    void *board; /* passed to both calls */

    /* Encrypts one block in place with AES-128, in the byte order of FIPS 197. `key` may be in flash. A sink calls this
     * up to 26 times between a packet and its acknowledgement. */
    void (*encrypt)(void *board, const uint8_t key[AOI_KEY_SIZE], uint8_t block[AOI_BLOCK_SIZE]);
    /* Fills `bytes` from a true random source, and may wait for it. Bytes that repeat after a reset would repeat
     * nonces. It is called for 8 bytes when a sensor boots, and when a sink starts its sweep. */
    void (*random)(void *board, uint8_t *bytes, size_t size);
} aoi_crypto;

#endif
