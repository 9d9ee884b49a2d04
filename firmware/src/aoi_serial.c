#include "aoi_serial.h"

enum { END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD };

static uint8_t *escape(uint8_t *to, const uint8_t *bytes, size_t size) {
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] == END || bytes[i] == ESCAPE) {
            *to++ = ESCAPE;
            *to++ = bytes[i] == END ? ESCAPED_END : ESCAPED_ESCAPE;
        } else {
            *to++ = bytes[i];
        }
    }
    return to;
}

void aoi_serial_send(const aoi_port *port, const uint8_t *message, size_t size) {
    uint8_t crc[4], line[2 * (AOI_MAX_MESSAGE + sizeof crc) + 2];
    aoi_write(crc, aoi_crc32(0, message, size), sizeof crc);
    line[0] = END; /* so that noise before the message does not become part of it */
    uint8_t *end = escape(escape(line + 1, message, size), crc, sizeof crc);
    *end++ = END;
    port->serial_write(port->board, line, (size_t)(end - line));
}

size_t aoi_serial_take(aoi_serial *serial, uint8_t byte) {
    bool escaped = serial->escaped;
    serial->escaped = byte == ESCAPE;
    if (byte != END) {
        if (byte != ESCAPE && serial->size < sizeof serial->bytes)
            serial->bytes[serial->size++] = !escaped ? byte : byte == ESCAPED_END ? END : ESCAPE;
        return 0;
    }
    size_t size = serial->size;
    serial->size = 0;
    if (size <= 4)
        return 0;
    aoi_reader crc = {serial->bytes + size - 4, serial->bytes + size, false};
    return aoi_read(&crc, 4) == aoi_crc32(0, serial->bytes, size - 4) ? size - 4 : 0;
}
