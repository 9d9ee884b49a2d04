/* FIPS 197, section 5.1. The state is kept column by column, as the block's bytes are. */
#include "aes.h"

#include <string.h>

static uint8_t sbox[256];

static uint8_t times_two(unsigned x) {
    return (uint8_t)(x << 1 ^ (x & 0x80 ? 0x1B : 0));
}

/* Each byte's inverse in GF(256), found from the powers of 3, and then the affine map. */
static void fill_sbox(void) {
    uint8_t powers[255] = {1};
    for (unsigned i = 1; i < 255; i++)
        powers[i] = powers[i - 1] ^ times_two(powers[i - 1]);
    sbox[0] = 0x63;
    for (unsigned i = 0; i < 255; i++) {
        unsigned inverse = powers[(255 - i) % 255];
        unsigned shifted = inverse ^ inverse << 1 ^ inverse << 2 ^ inverse << 3 ^ inverse << 4;
        sbox[powers[i]] = (uint8_t)(shifted ^ shifted >> 8 ^ 0x63);
    }
}

static void next_round_key(uint8_t key[16], uint8_t round_constant) {
    for (unsigned i = 0; i < 4; i++)
        key[i] ^= sbox[key[12 + (i + 1) % 4]];
    key[0] ^= round_constant;
    for (unsigned i = 4; i < 16; i++)
        key[i] ^= key[i - 4];
}

static void mix_column(uint8_t column[4]) {
    const uint8_t old[4] = {column[0], column[1], column[2], column[3]};
    for (unsigned i = 0; i < 4; i++)
        column[i] ^= (uint8_t)(old[0] ^ old[1] ^ old[2] ^ old[3] ^ times_two(old[i] ^ old[(i + 1) % 4]));
}

void aes_encrypt(void *board, const uint8_t key[AOI_KEY_SIZE], uint8_t block[AOI_BLOCK_SIZE]) {
    (void)board;
    if (!sbox[0])
        fill_sbox();
    uint8_t round_key[16], state[16], round_constant = 1;
    memcpy(round_key, key, sizeof round_key);
    for (unsigned i = 0; i < 16; i++)
        block[i] ^= round_key[i];
    for (unsigned round = 1; round <= 10; round++) {
        for (unsigned i = 0; i < 16; i++)
            state[i] = sbox[block[(i + 4 * (i % 4)) % 16]]; /* row r moves r columns to the left */
        for (unsigned i = 0; round < 10 && i < 16; i += 4)
            mix_column(state + i);
        next_round_key(round_key, round_constant);
        round_constant = times_two(round_constant);
        for (unsigned i = 0; i < 16; i++)
            block[i] = state[i] ^ round_key[i];
    }
}
