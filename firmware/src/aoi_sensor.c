#include "aoi_sensor.h"

#define ROUNDS_BEFORE_JOINING 3
#define FIRST_BACKOFF_SLOTS 4
#define LAST_BACKOFF_SLOTS 256
#define GUESSED_SLOT_US 1000000 /* until a sink has answered */

static int64_t clock_us(const aoi_sensor *sensor) {
    return sensor->port->clock_us(sensor->port->board);
}

/* A random number below `bound`, by xorshift. */
static uint32_t draw(aoi_sensor *sensor, uint32_t bound) {
    uint32_t x = sensor->random;
    x ^= x << 13;
    x ^= x >> 17;
    x ^= x << 5;
    sensor->random = x;
    return (x >> 16) * bound >> 16;
}

static void advance(aoi_sensor *sensor, uint32_t slots) {
    sensor->slot_at_us += (int64_t)slots * sensor->sweep.slot_us;
    sensor->slot += slots;
}

static void back_off(aoi_sensor *sensor) {
    advance(sensor, 1 + draw(sensor, sensor->backoff_slots));
    if (sensor->backoff_slots < LAST_BACKOFF_SLOTS)
        sensor->backoff_slots *= 2;
}

static uint32_t slots_to_next_round(const aoi_sensor *sensor) {
    return sensor->booking.every_slots - sensor->booking.attempts[sensor->attempt].after_slots;
}

static void await_round(aoi_sensor *sensor, uint32_t in_slots) {
    advance(sensor, in_slots + sensor->booking.attempts[0].after_slots);
    sensor->attempt = 0;
    sensor->has_sample = false;
}

static void forget_booking(aoi_sensor *sensor) {
    sensor->booking.tag = 0;
    sensor->attempt = 0;
}

static void schedule_next_try(aoi_sensor *sensor) {
    const aoi_booking *booking = &sensor->booking;
    if (!booking->tag) {
        sensor->in_step = false;
        back_off(sensor);
    } else if (sensor->attempt + 1 < booking->attempt_count) {
        const aoi_attempt *failed = &booking->attempts[sensor->attempt++];
        advance(sensor, (uint32_t)(failed[1].after_slots - failed[0].after_slots));
    } else if (++sensor->failed_rounds < ROUNDS_BEFORE_JOINING) {
        await_round(sensor, slots_to_next_round(sensor));
    } else {
        forget_booking(sensor);
        advance(sensor, 1);
    }
}

static int64_t window_at_us(const aoi_sensor *sensor) {
    return sensor->slot_at_us + sensor->subchannel * sensor->sweep.window_us;
}

static void sleep_into_window(const aoi_sensor *sensor, int32_t delay_us) {
    sensor->port->sleep_until(sensor->port->board, window_at_us(sensor) + delay_us);
}

/* A packet goes in the middle of its window, which leaves the most room for drift. */
static int32_t packet_delay_us(const aoi_sensor *sensor) {
    uint32_t window_us = sensor->sweep.window_us, airtime_us = sensor->config->airtime_us;
    return window_us > airtime_us ? (int32_t)((window_us - airtime_us) / 2) : 0;
}

static bool needs_sample(const aoi_sensor *sensor) {
    return !sensor->booking.tag || sensor->booking.resample || !sensor->has_sample;
}

static int32_t waking_delay_us(const aoi_sensor *sensor) {
    return packet_delay_us(sensor) - (needs_sample(sensor) ? (int32_t)sensor->config->sample_us : 0);
}

static bool is_too_late(const aoi_sensor *sensor) {
    return window_at_us(sensor) + waking_delay_us(sensor) < clock_us(sensor);
}

/* The subchannel on which the sink heard us says which window it was in, and `ticks` how far into it. */
static void synchronise(aoi_sensor *sensor, int64_t sent_at_us, uint32_t ticks) {
    uint32_t window_us = sensor->sweep.window_us;
    sensor->slot_at_us = sent_at_us - (sensor->subchannel * window_us + ticks * (window_us / AOI_TICKS_PER_WINDOW));
    sensor->in_step = true;
}

static void transmit(const aoi_sensor *sensor, aoi_kind kind, const uint8_t *value, size_t size) {
    const aoi_port *port = sensor->port;
    const aoi_attempt *attempt = sensor->booking.tag ? &sensor->booking.attempts[sensor->attempt] : NULL;
    int8_t dbm = sensor->config->full_power_dbm;
    if (attempt && attempt->power_dbm < dbm)
        dbm = attempt->power_dbm;
    port->set_subchannel(port->board, sensor->subchannel);
    dbm = port->set_power(port->board, dbm);

    uint8_t header[AOI_MAX_HEADER];
    header[0] = (uint8_t)AOI_HEAD(kind);
    uint8_t *end = aoi_write(header + 1, sensor->address, 4);
    if (kind == AOI_PACKET) {
        header[0] |= (uint8_t)((sensor->config->json ? AOI_JSON : 0) | sensor->attempt);
        end = aoi_write(end, sensor->booking.tag, 2);
        *end++ = (uint8_t)dbm;
        end = aoi_write_varint(end, attempt ? (uint32_t)(attempt->after_slots - sensor->sampled_after_slots) : 0);
    }
    if (sensor->link)
        sensor->link->send(sensor->link, header, (size_t)(end - header), value, size);
    else
        port->send(port->board, header, (size_t)(end - header), value, size);
}

/* Call as soon as a frame has been sent. Returns when it ended, and leaves in `answer` whatever came back. */
static int64_t listen(const aoi_sensor *sensor, uint8_t *frame, size_t capacity, aoi_reader *answer) {
    int8_t rssi_dbm;
    int64_t sent_at_us = clock_us(sensor);
    int64_t until_us = sent_at_us + sensor->config->answer_us;
    size_t size = sensor->link ? sensor->link->receive(sensor->link, frame, capacity, until_us)
                               : sensor->port->receive(sensor->port->board, frame, capacity, until_us, &rssi_dbm);
    *answer = (aoi_reader){frame, frame + size, false};
    return sent_at_us;
}

static void receive_time(aoi_sensor *sensor) {
    uint8_t frame[AOI_MAX_HEADER];
    aoi_reader answer;
    int64_t sent_at_us = listen(sensor, frame, sizeof frame, &answer);
    if (aoi_read(&answer, 1) != AOI_HEAD(AOI_TIME) || aoi_read(&answer, 4) != sensor->address)
        return;
    uint32_t ticks = aoi_read(&answer, 1), subchannels = aoi_read(&answer, 1), slot_us = aoi_read_varint(&answer);
    if (!answer.failed && sensor->subchannel < subchannels && subchannels <= sensor->config->subchannels &&
        aoi_set_sweep(&sensor->sweep, slot_us, subchannels))
        synchronise(sensor, sent_at_us, ticks);
}

static bool receive_ack(aoi_sensor *sensor) {
    uint8_t frame[AOI_MAX_ANSWER];
    aoi_reader answer;
    int64_t sent_at_us = listen(sensor, frame, sizeof frame, &answer);
    if (aoi_read(&answer, 1) != AOI_HEAD(AOI_ACK) ||
        aoi_read(&answer, 2) != aoi_ack_check(sensor->address, &sensor->sweep))
        return false;
    uint32_t ticks = aoi_read(&answer, 1), round_in_slots = aoi_read_varint(&answer);
    if (answer.failed)
        return false;
    synchronise(sensor, sent_at_us, ticks);
    sensor->failed_rounds = 0;
    /* Read in place, to spare the stack. A booking that makes no sense leaves none, and the sensor joins. */
    if (answer.next != answer.end &&
        !(round_in_slots && aoi_read_booking(&answer, sensor->sweep.subchannels, &sensor->booking)))
        forget_booking(sensor);
    if (sensor->booking.tag) {
        sensor->backoff_slots = FIRST_BACKOFF_SLOTS;
        await_round(sensor, round_in_slots ? round_in_slots : slots_to_next_round(sensor));
    } else {
        back_off(sensor);
    }
    return true;
}

/* A packet sent blind meets the sweep one time in sixteen. So ask for the time on one subchannel after another, faster
 * than the sink moves and in its direction, so as to overtake it. If we are in step after all, the first probe hits. */
static void search(aoi_sensor *sensor) {
    /* Early in the window, to leave room for the packet, and apart from other joiners. */
    sleep_into_window(sensor, (int32_t)(sensor->sweep.window_us / AOI_TICKS_PER_WINDOW * (8 + sensor->address % 32)));
    unsigned first = sensor->subchannel;
    for (unsigned left = sensor->config->subchannels * 5u / 4 + 1; left && !sensor->in_step; left--) {
        transmit(sensor, AOI_PROBE, NULL, 0);
        receive_time(sensor);
        if (++sensor->subchannel == sensor->config->subchannels)
            sensor->subchannel = 0;
    }
    sensor->subchannel = (uint8_t)(first % sensor->sweep.subchannels);
}

void aoi_sensor_init(aoi_sensor *sensor, const aoi_port *port, const aoi_sensor_config *config) {
    *sensor = (aoi_sensor){.port = port, .config = config, .backoff_slots = FIRST_BACKOFF_SLOTS};
    for (const char *letter = config->name; *letter; letter++)
        sensor->address = aoi_crc32(sensor->address, (const uint8_t *)letter, 1);
    sensor->slot_at_us = clock_us(sensor);
    sensor->random = (sensor->address ^ (uint32_t)sensor->slot_at_us) | 1;
    aoi_set_sweep(&sensor->sweep, GUESSED_SLOT_US, config->subchannels);
}

bool aoi_sensor_wait(aoi_sensor *sensor) {
    for (;; schedule_next_try(sensor)) {
        if (sensor->booking.tag) {
            sensor->subchannel = sensor->booking.attempts[sensor->attempt].subchannel;
            if (!is_too_late(sensor))
                break;
        } else {
            sensor->subchannel = (uint8_t)draw(sensor, sensor->sweep.subchannels);
            if (!sensor->in_step)
                search(sensor);
            if (sensor->in_step)
                break;
        }
    }
    while (!sensor->booking.tag && is_too_late(sensor))
        advance(sensor, 1);
    sleep_into_window(sensor, waking_delay_us(sensor));
    if (!needs_sample(sensor))
        return false;
    sensor->has_sample = true;
    sensor->sampled_after_slots = sensor->booking.attempts[sensor->attempt].after_slots;
    return true;
}

bool aoi_sensor_send(aoi_sensor *sensor, const uint8_t *value, size_t size) {
    sleep_into_window(sensor, packet_delay_us(sensor));
    if (size <= (sensor->link ? AOI_MAX_SECURED_VALUE : AOI_MAX_VALUE)) {
        transmit(sensor, AOI_PACKET, value, size);
        if (receive_ack(sensor))
            return true;
    }
    schedule_next_try(sensor);
    return false;
}
