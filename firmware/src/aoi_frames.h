/* What sensor and sink say on the air, and when. docs/reference/radio-link.md lays out the bytes. */
#ifndef AOI_FRAMES_H
#define AOI_FRAMES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define AOI_VERSION 1
#define AOI_SECURED_VERSION 2 /* the frames of a cell with a key */
#define AOI_MAX_SUBCHANNELS 16
#define AOI_MAX_ATTEMPTS 8
#define AOI_MAX_VARINT 0x0FFFFFFFu
#define AOI_TICKS_PER_WINDOW 128 /* a byte spans two windows, because a packet may end after its window has */

/* Sizes in bytes. */
#define AOI_ADDRESSED_SIZE 5 /* a sensor's frame begins with one byte and its address */
#define AOI_MAX_HEADER 11
#define AOI_MAX_VALUE 105    /* with 11 for the link layer, 802.15.4's 127 */
#define AOI_SECURITY_BYTES 8 /* that a key adds to a packet */
#define AOI_MAX_SECURED_VALUE (AOI_MAX_VALUE - AOI_SECURITY_BYTES)
#define AOI_MAX_BOOKING (2 + 4 + 4 * AOI_MAX_ATTEMPTS)
#define AOI_MAX_ANSWER (8 + AOI_MAX_BOOKING)
#define AOI_MIC_SIZE 4 /* as in Thread and 6TiSCH. Eight would cost 256 us more on the air for each delivery */
#define AOI_MAX_SECURED_ANSWER (AOI_MAX_ANSWER + AOI_MIC_SIZE)

/* A frame's first byte: the version, one of these, and four bits that only a packet uses. */
typedef enum { AOI_PACKET, AOI_ACK, AOI_PROBE, AOI_TIME } aoi_kind;
#define AOI_HEAD(kind) (AOI_VERSION << 6 | (kind) << 4)
#define AOI_SECURED_HEAD(kind) (AOI_SECURED_VERSION << 6 | (kind) << 4)
#define AOI_KIND_OF(head) ((aoi_kind)((head) >> 4 & 3))
#define AOI_JSON 0x08 /* the value is JSON text. The three bits below count the attempt */

/* The sink listens to subchannel n in the n-th of equal windows of each slot. */
typedef struct {
    uint32_t slot_us;
    uint32_t window_us;
    uint8_t subchannels;
} aoi_sweep;

/* One try at delivering a round's sample. */
typedef struct {
    uint16_t after_slots;
    uint8_t subchannel;
    int8_t power_dbm;
} aoi_attempt;

/* When and how a sensor sends: a round of attempts in every so many slots. */
typedef struct {
    uint32_t every_slots;
    uint16_t tag; /* stands on the air for the booking's number; 0: there is no booking */
    bool resample;
    uint8_t attempt_count;
    aoi_attempt attempts[AOI_MAX_ATTEMPTS];
} aoi_booking;

/* Reading past the end gives zeros and sets `failed`, so a frame is checked once, after it has been read. */
typedef struct {
    const uint8_t *next;
    const uint8_t *end;
    bool failed;
} aoi_reader;

uint32_t aoi_read(aoi_reader *reader, unsigned size);
uint32_t aoi_read_varint(aoi_reader *reader);
/* Reads to the end. Returns whether it is a booking that a sensor can follow. */
bool aoi_read_booking(aoi_reader *reader, uint8_t subchannels, aoi_booking *booking);

/* These return the place after what they wrote. */
uint8_t *aoi_write(uint8_t *to, uint32_t value, unsigned size);
uint8_t *aoi_write_varint(uint8_t *to, uint32_t value);
/* Copies from the first byte on, so `bytes` may lie after `to` in one buffer. It may be NULL if there are none. */
uint8_t *aoi_append(uint8_t *to, const uint8_t *bytes, size_t size);

/* Leaves `sweep` as it is, and returns false, if no sink could run this one. */
bool aoi_set_sweep(aoi_sweep *sweep, uint32_t slot_us, uint32_t subchannels);
/* Says whom an acknowledgement is for. A sensor that remembers another sweep finds no match, and so joins afresh. */
uint16_t aoi_ack_check(uint32_t address, const aoi_sweep *sweep);
/* As zlib's: begin with 0, or go on from an earlier result. */
uint32_t aoi_crc32(uint32_t crc, const uint8_t *bytes, size_t size);

#ifdef __cplusplus
}
#endif

#endif
