#include "aoi_frames.h"

uint32_t aoi_read(aoi_reader *reader, unsigned size) {
    uint32_t value = 0;
    for (unsigned i = 0; i < size; i++) {
        if (reader->next == reader->end) {
            reader->failed = true;
            return 0;
        }
        value |= (uint32_t)*reader->next++ << 8 * i;
    }
    return value;
}

uint32_t aoi_read_varint(aoi_reader *reader) {
    uint32_t value = 0;
    for (unsigned shift = 0; shift < 28 && reader->next != reader->end; shift += 7) {
        uint32_t byte = *reader->next++;
        value |= (byte & 0x7F) << shift;
        if (byte < 0x80)
            return value;
    }
    reader->failed = true;
    return 0;
}

bool aoi_read_booking(aoi_reader *reader, uint8_t subchannels, aoi_booking *booking) {
    booking->tag = (uint16_t)aoi_read(reader, 2);
    uint32_t period = aoi_read_varint(reader);
    booking->every_slots = period >> 1;
    booking->resample = period & 1;
    booking->attempt_count = 0;
    int8_t power_dbm = 0;
    for (uint32_t after_slots = 0; reader->next != reader->end; after_slots++) {
        /* Most retries come soon and at the last one's power, and take one byte. */
        uint32_t step = aoi_read_varint(reader);
        uint8_t subchannel = step & 0x0F;
        if (step & 0x10)
            power_dbm = (int8_t)aoi_read(reader, 1);
        after_slots += step >> 5;
        if (booking->attempt_count == AOI_MAX_ATTEMPTS || subchannel >= subchannels ||
            after_slots >= booking->every_slots || after_slots > UINT16_MAX)
            return false;
        booking->attempts[booking->attempt_count++] = (aoi_attempt){(uint16_t)after_slots, subchannel, power_dbm};
    }
    return !reader->failed && booking->tag && booking->attempt_count;
}

uint8_t *aoi_write(uint8_t *to, uint32_t value, unsigned size) {
    for (; size; size--, value >>= 8)
        *to++ = (uint8_t)value;
    return to;
}

uint8_t *aoi_write_varint(uint8_t *to, uint32_t value) {
    for (; value >= 0x80; value >>= 7)
        *to++ = (uint8_t)(value | 0x80);
    *to++ = (uint8_t)value;
    return to;
}

uint8_t *aoi_append(uint8_t *to, const uint8_t *bytes, size_t size) {
    while (size--)
        *to++ = *bytes++;
    return to;
}

bool aoi_set_sweep(aoi_sweep *sweep, uint32_t slot_us, uint32_t subchannels) {
    if (!subchannels || subchannels > AOI_MAX_SUBCHANNELS || slot_us > AOI_MAX_VARINT ||
        slot_us < subchannels * AOI_TICKS_PER_WINDOW)
        return false;
    *sweep = (aoi_sweep){slot_us, slot_us / subchannels, (uint8_t)subchannels};
    return true;
}

uint16_t aoi_ack_check(uint32_t address, const aoi_sweep *sweep) {
    return (uint16_t)(address ^ sweep->slot_us ^ sweep->subchannels);
}

uint32_t aoi_crc32(uint32_t crc, const uint8_t *bytes, size_t size) {
    crc = ~crc;
    while (size--) {
        crc ^= *bytes++;
        for (unsigned bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}
