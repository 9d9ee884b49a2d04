#include "aoi_sink.h"

#include "aoi_crypto.h"
#include "aoi_secured_frames.h"

#include <string.h>

#define LISTEN_US 10000 /* between looks at the serial line */
#define IDLE_US 1000    /* the same before the start, when a delay would shift the sweep */
#define UNSTARTED_STATUS_EVERY_US 250000
#define UNTUNED 0xFF
#define REPORT_SIZE 7    /* the bytes before the frame, in a message that reports one */
#define BYTE_US 32       /* on the air, at 250 kbit/s */
#define MIN_LINK_BYTES 4 /* the shortest header and the checksum that 802.15.4 adds to a frame */

static int64_t clock_us(const aoi_sink *sink) {
    return sink->port->clock_us(sink->port->board);
}

static void send_status(const aoi_sink *sink, int64_t now_us) {
    uint8_t message[16] = {AOI_MESSAGE_HEAD(AOI_STATUS)};
    uint8_t *end = aoi_write(message + 1, sink->slot, 4);
    end = aoi_write(end, (uint32_t)(now_us - sink->slot_at_us), 4);
    end = aoi_write(end, sink->sweep.slot_us, 4);
    end = aoi_write(end, sink->sweep.subchannels, 1);
    aoi_write(end, sink->capacity, 2);
    aoi_serial_send(sink->port, message, sizeof message);
}

static void end_sessions(const aoi_sink *sink) {
    if (sink->link)
        sink->link->end_sessions(sink->link);
}

/* Takes the limit from the next byte of `message`. With no such byte, there is no limit. */
static void limit_power(aoi_sink *sink, aoi_reader *message) {
    int8_t max_dbm = message->next == message->end ? INT8_MAX : (int8_t)aoi_read(message, 1);
    if (max_dbm == sink->max_power_dbm)
        return;
    sink->max_power_dbm = max_dbm;
    sink->power_dbm =
        aoi_set_power_at_most(sink->port, max_dbm < sink->full_power_dbm ? max_dbm : sink->full_power_dbm);
}

/* Only in reply to a limit, because an older bridge would log this message as an error. */
static void report_radio(aoi_sink *sink) {
    uint8_t message[4] = {AOI_MESSAGE_HEAD(AOI_RADIO), (uint8_t)sink->power_dbm};
    aoi_write(message + 2, sink->max_answer_us, 2);
    aoi_serial_send(sink->port, message, sizeof message);
    sink->max_answer_us = 0;
}

/* The start has the limit too, so that no lost message can leave a sink answering above it. */
static void start(aoi_sink *sink, aoi_reader *message) {
    uint32_t slot = aoi_read(message, 4), into_slot_us = aoi_read(message, 4);
    uint32_t slot_us = aoi_read(message, 4), subchannels = aoi_read(message, 1);
    /* The bridge answers each status, so a start may come twice. The sleepers' time must move only once. */
    bool running = slot_us == sink->sweep.slot_us && subchannels == sink->sweep.subchannels;
    if (message->failed || running || into_slot_us >= slot_us || !aoi_set_sweep(&sink->sweep, slot_us, subchannels))
        return;
    sink->slot = slot;
    sink->status_at_us = sink->slot_at_us = clock_us(sink) - into_slot_us;
    end_sessions(sink);
    limit_power(sink, message);
}

/* A sensor that moves to another place leaves nothing behind, or a replay could be accepted once in each. */
static void forget(aoi_sink *sink, uint32_t address) {
    for (unsigned i = 0; i < sink->capacity; i++)
        if (sink->entries[i].address == address)
            sink->entries[i] = (aoi_entry){0};
}

static void hold(aoi_sink *sink, aoi_reader *message, bool keyed) {
    uint32_t index = aoi_read(message, 2), count = aoi_read(message, 2);
    aoi_entry entry = {0};
    entry.address = aoi_read(message, 4);
    entry.round_slot = aoi_read(message, 4);
    uint8_t key[AOI_KEY_SIZE];
    if (keyed) {
        entry.key_id = (uint16_t)aoi_read(message, 2);
        for (size_t i = 0; i < sizeof key; i++)
            key[i] = (uint8_t)aoi_read(message, 1);
    }
    size_t size = (size_t)(message->end - message->next);
    if (message->failed || index >= count || count > sink->capacity || size > sizeof entry.booking)
        return;
    if (size) {
        aoi_booking booking;
        memcpy(entry.booking, message->next, size);
        if (!aoi_read_booking(message, AOI_MAX_SUBCHANNELS, &booking))
            return;
        entry.every_slots = booking.every_slots;
        entry.tag = booking.tag;
        entry.booking_size = (uint8_t)size;
    }
    const aoi_entry *old = &sink->entries[index];
    bool is_new = old->address != entry.address || old->key_id != entry.key_id;
    if (is_new)
        forget(sink, entry.address);
    if (keyed)
        sink->link->set_key(sink->link, index, key, is_new);
    sink->entries[index] = entry;
    sink->count = (uint16_t)count;
    sink->is_keyed = keyed;

    uint8_t held[5] = {AOI_MESSAGE_HEAD(AOI_HELD)};
    aoi_write(aoi_write(held + 1, index, 2), entry.tag, 2);
    aoi_serial_send(sink->port, held, sizeof held);
}

static void serve_bridge(aoi_sink *sink) {
    /* Bounded, so that a line full of noise cannot stop the sweep. */
    for (unsigned taken = 0; taken < 512; taken++) {
        int byte = sink->port->serial_read(sink->port->board);
        if (byte < 0)
            return;
        size_t size = aoi_serial_take(&sink->serial, (uint8_t)byte);
        aoi_reader message = {sink->serial.bytes, sink->serial.bytes + size, false};
        uint32_t head = aoi_read(&message, 1);
        if (head == AOI_MESSAGE_HEAD(AOI_START)) {
            start(sink, &message);
        } else if (head == AOI_MESSAGE_HEAD(AOI_HOLD)) {
            hold(sink, &message, false);
        } else if (head == AOI_MESSAGE_HEAD(AOI_KEYED_HOLD) && sink->link) {
            hold(sink, &message, true);
        } else if (head == AOI_MESSAGE_HEAD(AOI_LIMIT)) {
            limit_power(sink, &message);
            report_radio(sink);
        }
    }
}

static const aoi_entry *entry_of(const aoi_sink *sink, uint32_t address) {
    for (unsigned i = 0; i < sink->count; i++)
        if (sink->entries[i].address == address)
            return &sink->entries[i];
    return NULL;
}

static unsigned place_of(const aoi_sink *sink, const aoi_entry *entry) {
    return (unsigned)(entry - sink->entries);
}

/* To the first round that begins after this slot, or 0 with no booking. */
static uint32_t round_in_slots(const aoi_sink *sink, const aoi_entry *entry) {
    if (!entry->tag)
        return 0;
    uint32_t ahead = entry->round_slot - sink->slot;
    if (ahead && ahead <= AOI_MAX_VARINT)
        return ahead;
    return entry->every_slots - (sink->slot - entry->round_slot) % entry->every_slots;
}

/* Call as soon as an answer of `size` bytes has been sent. The time ends at the answer's length byte, which is what a
 * sensor waits for. It is measured back from the last bit, so that it includes the port's own delays. */
static void time_answer(aoi_sink *sink, int64_t heard_at_us, size_t size) {
    int64_t answer_us = clock_us(sink) - heard_at_us - (int64_t)(size + MIN_LINK_BYTES) * BYTE_US;
    if (answer_us > sink->max_answer_us)
        sink->max_answer_us = answer_us < UINT16_MAX ? (uint16_t)answer_us : UINT16_MAX;
}

static void answer(aoi_sink *sink, const aoi_entry *entry, bool probed, uint32_t tag, int64_t heard_at_us) {
    uint32_t into_window_us = (uint32_t)(heard_at_us - sink->slot_at_us) - sink->subchannel * sink->sweep.window_us;
    uint32_t ticks = into_window_us / (sink->sweep.window_us / AOI_TICKS_PER_WINDOW);
    uint8_t header[AOI_MAX_HEADER] = {probed ? AOI_HEAD(AOI_TIME) : AOI_HEAD(AOI_ACK)};
    uint8_t *end = probed ? aoi_write(header + 1, entry->address, 4)
                          : aoi_write(header + 1, aoi_ack_check(entry->address, &sink->sweep), 2);
    *end++ = (uint8_t)(ticks < UINT8_MAX ? ticks : UINT8_MAX);
    if (probed)
        *end++ = sink->sweep.subchannels;
    end = aoi_write_varint(end, probed ? sink->sweep.slot_us : round_in_slots(sink, entry));
    /* The sensor pays for each byte that it listens to, so a booking that it has is left out. */
    size_t booking_size = probed || tag == entry->tag ? 0 : entry->booking_size;
    size_t header_size = (size_t)(end - header), size = header_size + booking_size;
    if (entry->key_id) {
        sink->link->send(sink->link, place_of(sink, entry), header, header_size, entry->booking, booking_size);
        size += (probed ? AOI_TIME_CLEAR_SIZE : AOI_ACK_CLEAR_SIZE) - 1u + AOI_MIC_SIZE;
    } else {
        sink->port->send(sink->port->board, header, header_size, entry->booking, booking_size);
    }
    time_answer(sink, heard_at_us, size);
}

/* `message` has the frame in place already, after room for the first REPORT_SIZE bytes. */
static void report(const aoi_sink *sink, aoi_message_kind kind, int8_t rssi_dbm, uint8_t *message, size_t size) {
    message[0] = (uint8_t)AOI_MESSAGE_HEAD(kind);
    aoi_write(message + 1, sink->slot, 4);
    message[5] = sink->subchannel;
    message[6] = (uint8_t)rssi_dbm;
    aoi_serial_send(sink->port, message, REPORT_SIZE + size);
}

/* For the bridge's log. One in a slot, or a flood of forgeries would crowd samples off the serial line. */
static void report_refusal(aoi_sink *sink, int8_t rssi_dbm, uint8_t *message) {
    if (!sink->has_reported_refusal)
        report(sink, AOI_HEARD, rssi_dbm, message, AOI_ADDRESSED_SIZE);
    sink->has_reported_refusal = true;
}

static void hear(aoi_sink *sink, int64_t until_us) {
    uint8_t message[AOI_MAX_MESSAGE], *frame = message + REPORT_SIZE;
    int8_t rssi_dbm = 0;
    size_t size = sink->port->receive(sink->port->board, frame, sizeof message - REPORT_SIZE, until_us, &rssi_dbm);
    int64_t heard_at_us = clock_us(sink);

    aoi_reader reader = {frame, frame + size, false};
    uint32_t head = aoi_read(&reader, 1) & 0xF0, address = aoi_read(&reader, 4), tag = 0;
    bool secured = head == AOI_SECURED_HEAD(AOI_PACKET) || head == AOI_SECURED_HEAD(AOI_PROBE);
    if (reader.failed || !(secured || head == AOI_HEAD(AOI_PACKET) || head == AOI_HEAD(AOI_PROBE)))
        return;
    const aoi_entry *entry = entry_of(sink, address); /* with none, it may be a neighbouring cell's */
    bool has_key = entry && entry->key_id;
    if (secured || has_key || sink->is_keyed) {
        size = secured && has_key ? sink->link->open(sink->link, place_of(sink, entry), frame, size) : 0;
        if (!size) {
            report_refusal(sink, rssi_dbm, message);
            return;
        }
        reader.end = frame + size;
    }

    bool probed = AOI_KIND_OF(head) == AOI_PROBE;
    if (!probed) {
        tag = aoi_read(&reader, 2);
        aoi_read(&reader, 1); /* the power and the sample's age are for the bridge */
        aoi_read_varint(&reader);
    }
    if (reader.failed)
        return;
    if (entry)
        answer(sink, entry, probed, tag, heard_at_us);
    if (!secured) {
        report(sink, AOI_HEARD, rssi_dbm, message, size);
    } else if (!(probed && sink->has_reported_probe)) { /* one probe in a slot, because anyone can replay them */
        sink->has_reported_probe |= probed;
        aoi_write(frame + size, entry->key_id, 2); /* opening the frame has made room */
        report(sink, AOI_VERIFIED, rssi_dbm, message, size + 2);
    }
}

void aoi_sink_init(aoi_sink *sink, const aoi_port *port, aoi_entry *entries, uint16_t capacity, int8_t full_power_dbm) {
    *sink = (aoi_sink){.port = port, .entries = entries, .capacity = capacity, .subchannel = UNTUNED};
    memset(entries, 0, capacity * sizeof *entries);
    sink->status_at_us = sink->slot_at_us = clock_us(sink);
    sink->power_dbm = sink->full_power_dbm = port->set_power(port->board, full_power_dbm);
    sink->max_power_dbm = INT8_MAX;
}

void aoi_sink_step(aoi_sink *sink) {
    const aoi_sweep *sweep = &sink->sweep;
    serve_bridge(sink);
    int64_t now_us = clock_us(sink);
    while (sweep->slot_us && now_us - sink->slot_at_us >= sweep->slot_us) {
        sink->slot_at_us += sweep->slot_us;
        sink->has_reported_refusal = sink->has_reported_probe = false;
        if (++sink->slot == 0)
            end_sessions(sink);
    }
    if (now_us >= sink->status_at_us) {
        send_status(sink, now_us);
        sink->status_at_us = sweep->slot_us ? sink->slot_at_us + sweep->slot_us : now_us + UNSTARTED_STATUS_EVERY_US;
    }
    if (!sweep->slot_us) {
        sink->port->sleep_until(sink->port->board, now_us + IDLE_US);
        return;
    }

    uint32_t window = (uint32_t)(now_us - sink->slot_at_us) / sweep->window_us;
    int64_t until_us = sink->slot_at_us + (window + 1) * sweep->window_us;
    if (window + 1 >= sweep->subchannels) { /* the last window takes what the division left over */
        window = sweep->subchannels - 1u;
        until_us = sink->slot_at_us + sweep->slot_us;
    }
    if (window != sink->subchannel) {
        sink->subchannel = (uint8_t)window;
        sink->port->set_subchannel(sink->port->board, sink->subchannel);
    }
    hear(sink, until_us < now_us + LISTEN_US ? until_us : now_us + LISTEN_US);
}
