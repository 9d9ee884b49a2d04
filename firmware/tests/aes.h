/* AES-128 in software, for boards that exist only in tests and simulations. It is not constant-time. */
#ifndef AES_H
#define AES_H

#include "aoi_crypto.h"

#ifdef __cplusplus
extern "C" {
#endif

/* An aoi_crypto's `encrypt`. */
void aes_encrypt(void *board, const uint8_t key[AOI_KEY_SIZE], uint8_t block[AOI_BLOCK_SIZE]);

#ifdef __cplusplus
}
#endif

#endif
