#include "aoi_secured_frames.h"

void aoi_set_nonce(aoi_ccm *ccm, const uint64_t *number, uint32_t slot, uint8_t end) {
    *aoi_write(aoi_write64(ccm->nonce, *number), slot, 4) = end;
}

uint64_t aoi_read64(aoi_reader *reader) {
    uint32_t low = aoi_read(reader, 4);
    return (uint64_t)aoi_read(reader, 4) << 32 | low;
}

uint8_t *aoi_write64(uint8_t *to, uint64_t value) {
    return aoi_write(aoi_write(to, (uint32_t)value, 4), (uint32_t)(value >> 32), 4);
}

uint64_t aoi_random64(const aoi_crypto *crypto) {
    uint8_t bytes[8];
    crypto->random(crypto->board, bytes, sizeof bytes);
    return aoi_read64(&(aoi_reader){bytes, bytes + sizeof bytes, false});
}
