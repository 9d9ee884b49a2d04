/* The radio in IEEE 802.15.4 mode. The calls that take a `board` are those of aoi_port.h, and ignore it. */
#ifndef RADIO_H
#define RADIO_H

#include <stddef.h>
#include <stdint.h>

#define RADIO_FULL_POWER_DBM 8
/* Of a frame of the library's with this many bytes. We add 6 of preamble and length, 2 of header and 2 of checksum. */
#define RADIO_AIRTIME_US(size) ((10 + (size)) * 32)

void radio_init(void);
/* Leaves the fast crystal running. */
void radio_off(void);

void radio_set_subchannel(void *board, uint8_t subchannel);
int8_t radio_set_power(void *board, int8_t dbm);
void radio_send(void *board, const uint8_t *header, size_t header_size, const uint8_t *body, size_t body_size);
size_t radio_receive(void *board, uint8_t *frame, size_t capacity, int64_t until_us, int8_t *rssi_dbm);

#endif
