#include "crypto.h"

#include "cpu.h"
#include "registers.h"

#include <string.h>

static void encrypt(void *board, const uint8_t key[AOI_KEY_SIZE], uint8_t block[AOI_BLOCK_SIZE]) {
    /* The ECB peripheral reads and writes this by DMA, which cannot reach a key in flash. */
    static struct {
        uint8_t key[AOI_KEY_SIZE], plaintext[AOI_BLOCK_SIZE], ciphertext[AOI_BLOCK_SIZE];
    } job __attribute__((aligned(4)));
    memcpy(job.key, key, AOI_KEY_SIZE);
    memcpy(job.plaintext, block, AOI_BLOCK_SIZE);
    cpu_sync_memory();
    ECB_ECBDATAPTR = (uint32_t)&job;
    ECB_TASKS_STARTECB = 1;
    /* It takes 7 us, which is too short to sleep. Only the CCM and AAR peripherals could abort it, and they are off. */
    while (!ECB_EVENTS_ENDECB) {
    }
    ECB_EVENTS_ENDECB = 0;
    cpu_sync_memory();
    memcpy(block, job.ciphertext, AOI_BLOCK_SIZE);
}

static void fill_with_random(void *board, uint8_t *bytes, size_t size) {
    RNG_CONFIG = RNG_CONFIG_DERCEN_ENABLED; /* removes the bias of the thermal noise */
    RNG_INTENSET = RNG_INTENSET_VALRDY;
    RNG_EVENTS_VALRDY = 0;
    RNG_TASKS_START = 1;
    for (size_t i = 0; i < size; i++) {
        cpu_await(&RNG_EVENTS_VALRDY, RNG_IRQ);
        bytes[i] = (uint8_t)RNG_VALUE;
    }
    RNG_TASKS_STOP = 1;
}

const aoi_crypto crypto = {.encrypt = encrypt, .random = fill_with_random};
