/* The bench with link security on, and a third radio that can send any frame to the sink. */
#ifndef SECURED_BENCH_H
#define SECURED_BENCH_H

#include "aoi_ccm.h"
#include "bench.h"

/* Software AES, and bytes from a seeded generator. */
extern const aoi_crypto secured_crypto;

void secured_seed(uint32_t seed);
void secured_boot_sensor(const uint8_t key[AOI_KEY_SIZE]);
void secured_boot_sink(void);
/* Sends a frame now. Returns whether the sink answered it. */
bool secured_play(const uint8_t *frame, size_t size, uint8_t subchannel);

/* For Python, which does not know the layout of bench_state. */
void secured_set_garble(void (*garble)(bench_frame *frame));
int64_t *secured_now_us(void);
uint8_t secured_subchannel(void);
uint8_t secured_sink_subchannel(void);
uint32_t secured_sink_slot(void);
bool secured_packet(const uint8_t *value, size_t size);

#endif
