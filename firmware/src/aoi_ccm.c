#include "aoi_ccm.h"

#include <string.h>

/* In the first byte of a block. */
#define TWO_BYTE_LENGTH 0x01
#define HAS_CLEAR_BYTES 0x40

/* Encrypts a block of the flags, the nonce and a number: the RFC's B_0, or one of its A_i. */
static void encrypt_nonce(const aoi_ccm *ccm, uint8_t block[AOI_BLOCK_SIZE], unsigned flags, size_t number) {
    block[0] = (uint8_t)(flags | TWO_BYTE_LENGTH);
    memcpy(block + 1, ccm->nonce, AOI_NONCE_SIZE);
    block[14] = (uint8_t)(number >> 8);
    block[15] = (uint8_t)number;
    ccm->crypto->encrypt(ccm->crypto->board, ccm->key, block);
}

/* Adds bytes to the CBC-MAC, from `at` in its block on, and pads the last block with zeros. */
static void add_to_mac(const aoi_ccm *ccm, uint8_t mac[AOI_BLOCK_SIZE], size_t at, const uint8_t *bytes, size_t size) {
    for (; size; at = 0) {
        for (; size && at < AOI_BLOCK_SIZE; size--)
            mac[at++] ^= *bytes++;
        ccm->crypto->encrypt(ccm->crypto->board, ccm->key, mac);
    }
}

static void compute_mac(const aoi_ccm *ccm, uint8_t mac[AOI_BLOCK_SIZE], const uint8_t *frame, size_t clear_size,
                        size_t size) {
    encrypt_nonce(ccm, mac, HAS_CLEAR_BYTES | (ccm->mic_size - 2u) / 2 << 3, size - clear_size);
    mac[0] ^= (uint8_t)(clear_size >> 8);
    mac[1] ^= (uint8_t)clear_size;
    add_to_mac(ccm, mac, 2, frame, clear_size);
    add_to_mac(ccm, mac, 0, frame + clear_size, size - clear_size);
}

/* Counter mode, which both encrypts and decrypts. Block 0 of the key stream is for the MIC, and the rest for the text.
 */
static void apply_key_stream(const aoi_ccm *ccm, size_t counter, uint8_t *bytes, size_t size) {
    for (; size; counter++) {
        uint8_t stream[AOI_BLOCK_SIZE];
        encrypt_nonce(ccm, stream, 0, counter);
        for (size_t at = 0; size && at < AOI_BLOCK_SIZE; size--)
            *bytes++ ^= stream[at++];
    }
}

void aoi_ccm_seal(const aoi_ccm *ccm, uint8_t *frame, size_t clear_size, size_t size) {
    uint8_t mac[AOI_BLOCK_SIZE];
    compute_mac(ccm, mac, frame, clear_size, size);
    memcpy(frame + size, mac, ccm->mic_size);
    apply_key_stream(ccm, 0, frame + size, ccm->mic_size);
    apply_key_stream(ccm, 1, frame + clear_size, size - clear_size);
}

bool aoi_ccm_open(const aoi_ccm *ccm, uint8_t *frame, size_t clear_size, size_t size) {
    uint8_t mac[AOI_BLOCK_SIZE];
    apply_key_stream(ccm, 1, frame + clear_size, size - clear_size);
    compute_mac(ccm, mac, frame, clear_size, size);
    apply_key_stream(ccm, 0, mac, ccm->mic_size);
    /* Every byte is compared, so that the time taken does not show how many were right. */
    unsigned difference = 0;
    for (size_t i = 0; i < ccm->mic_size; i++)
        difference |= (unsigned)(mac[i] ^ frame[size + i]);
    return difference == 0;
}
