#include "aoi_ccm.h"

#include "aoi_frames.h"

/* In the first byte of a block. */
#define TWO_BYTE_LENGTH 0x01
#define HAS_CLEAR_BYTES 0x40

/* A macro, because one more call would deepen a sensor's stack at its deepest point. */
#define ENCRYPT_BLOCK(ccm) (ccm)->crypto->encrypt((ccm)->crypto->board, (ccm)->key, (ccm)->block)

/* The flags, the nonce and a number: the RFC's B_0, or one of its A_i. */
static void fill_block(aoi_ccm *ccm, unsigned flags, size_t number) {
    ccm->block[0] = (uint8_t)(flags | TWO_BYTE_LENGTH);
    ccm->block[14] = (uint8_t)(number >> 8);
    ccm->block[15] = (uint8_t)number;
    aoi_append(ccm->block + 1, ccm->nonce, AOI_NONCE_SIZE);
}

/* Adds bytes to the CBC-MAC, from `at` in its block on, and pads the last block with zeros. */
static void add_to_mac(aoi_ccm *ccm, size_t at, const uint8_t *bytes, const uint8_t *end) {
    for (; bytes < end; at = 0) {
        while (bytes < end && at < AOI_BLOCK_SIZE)
            ccm->block[at++] ^= *bytes++;
        ENCRYPT_BLOCK(ccm);
    }
}

/* Leaves it in `block`. */
static void compute_mac(aoi_ccm *ccm, const uint8_t *frame, size_t clear_size, size_t size) {
    fill_block(ccm, HAS_CLEAR_BYTES | (ccm->mic_size - 2u) / 2 << 3, size - clear_size);
    ENCRYPT_BLOCK(ccm);
    ccm->block[0] ^= (uint8_t)(clear_size >> 8);
    ccm->block[1] ^= (uint8_t)clear_size;
    add_to_mac(ccm, 2, frame, frame + clear_size);
    add_to_mac(ccm, 0, frame + clear_size, frame + size);
}

/* Counter mode, which both encrypts and decrypts. The key stream's block 0 is for the MIC, and the text's begin at 1.
 */
static void apply_key_stream(aoi_ccm *ccm, size_t counter, uint8_t *bytes, const uint8_t *end) {
    for (; bytes < end; counter++) {
        fill_block(ccm, 0, counter);
        ENCRYPT_BLOCK(ccm);
        for (size_t at = 0; bytes < end && at < AOI_BLOCK_SIZE; at++)
            *bytes++ ^= ccm->block[at];
    }
}

void aoi_ccm_seal(aoi_ccm *ccm, uint8_t *frame, size_t clear_size, size_t size) {
    uint8_t *mic = frame + size;
    compute_mac(ccm, frame, clear_size, size);
    aoi_append(mic, ccm->block, ccm->mic_size);
    apply_key_stream(ccm, 0, mic, mic + ccm->mic_size);
    apply_key_stream(ccm, 1, frame + clear_size, mic);
}

bool aoi_ccm_open(aoi_ccm *ccm, uint8_t *frame, size_t clear_size, size_t size) {
    uint8_t *mic = frame + size;
    apply_key_stream(ccm, 0, mic, mic + ccm->mic_size);
    apply_key_stream(ccm, 1, frame + clear_size, mic);
    compute_mac(ccm, frame, clear_size, size);
    /* Every byte is compared, so that the time taken does not show how many were right. */
    unsigned difference = 0;
    for (size_t i = 0; i < ccm->mic_size; i++)
        difference |= (unsigned)(mic[i] ^ ccm->block[i]);
    return difference == 0;
}
