/* The rules are those of docs/reference/protocol.md, for a sensor that follows bookings. It is one file because
 * programs name it in their builds.
 *
 * A sensor is in one of five modes. It starts in SEARCHING.
 *
 *                    a probe is answered
 *        SEARCHING -----------------------> JOINING
 *                  <-----------------------  |  ^
 *                  a packet is unanswered    |  |
 *                                            |  |
 *                acknowledged with a booking |  | acknowledged with a booking that is invalid
 *                                            v  |
 *            +----------------------------- BOOKED
 *            | too many attempts fail         ^
 *            |                                | acknowledged
 *            v         a probe is answered    |
 *       OUT_OF_TOUCH ---------------------> REJOINING
 *                    <---------------------
 *                    the next probe is due
 *
 * Two more edges lead to JOINING: from OUT_OF_TOUCH if the answer shows another sweep, and from REJOINING if the
 * acknowledgement has an invalid booking. `mode_of` derives the mode, so it cannot disagree with the state. */
#include "aoi_sensor.h"

#define FIRST_BACKOFF_SLOTS 4
#define LAST_BACKOFF_SLOTS 256
#define GUESSED_SLOT_US 1000000 /* until a sink has answered */

/* When a sensor becomes OUT_OF_TOUCH. Lower values find a moved sweep sooner, but spend probes on ordinary fades. With
 * these, a round at a 15-slot limit runs to its end, and one at a 450-slot limit probes at its fourth attempt. */
#define MAX_FAILED_ROUNDS 3
#define MAX_FAILED_ATTEMPTS 3
#define SILENT_SLOTS 24

/* Credit limits the charge spent in an outage, and grows by one in each slot. A price is the action's charge on an
 * nRF52840 divided by 2.5 uC, so at 1 s slots the sensor draws no more than a joiner with the longest backoff. */
#define CHECK_PRICE 17
#define SEARCH_PRICE 112
#define PACKET_PRICE 32
#define RESERVE (4 * PACKET_PRICE)              /* a search leaves this, for the retries once the sink is back */
#define MAX_CREDIT (RESERVE + 4 * SEARCH_PRICE) /* so a short outage has a search in every round */
#define MAX_FAILED_SEARCHES 4 /* in a round. At the edge of range one in four fails, though the sink is there */

/* Packets are more often lost to a fade than to a moved sweep, so this many single probes come before the first search.
 * Each one avoids two thirds of the needless searches at the edge of range, and adds one frame to an outage. */
#define SINGLE_PROBES 2

/* The drift is measured over at least this long, so that one tick's error is under 8 ppm with 16 subchannels. */
#define MIN_BASELINE_SLOTS 64
/* A longer baseline keeps the time through a longer outage, and follows temperature more slowly. */
#define MAX_BASELINE_SLOTS 1024
#define DRIFT_SCALE 256
/* 1 / 4096 is 244 ppm. Two crystals differ by less, so a larger error means that the sweep has moved.
 * A smaller move is taken for drift, and costs one more search in the next round, which corrects it. */
#define MAX_DRIFT_SHARE 4096
#define MAX_ERROR_US 4000000 /* keeps the arithmetic within 32 bits */

/* Link security works on top of the stack that sends and receives, so large frames are kept out of those callers. */
#ifdef __GNUC__
#define NOT_INLINED __attribute__((noinline))
#else
#define NOT_INLINED
#endif

typedef enum {
    SEARCHING,    /* no booking, and no time: it searches, with a random backoff */
    JOINING,      /* no booking, but it has the time: it sends at full power, on a random subchannel */
    BOOKED,       /* it makes the booking's attempts */
    OUT_OF_TOUCH, /* it keeps the booking's slots, but probes in them, as far as its credit allows */
    REJOINING,    /* a probe was answered: it sends in the booking's slots as a joiner does, if it has the credit */
} mode;

/* What to do in the slot of the next attempt. */
typedef enum {
    SKIP,
    PROBE,  /* probe once, where the sink should be */
    CHECK,  /* probe there, and on the subchannel before */
    SEARCH, /* probe on every subchannel */
    SEND,
} action;

static uint32_t min_u32(uint32_t a, uint32_t b) {
    return a < b ? a : b;
}

static uint32_t magnitude(int32_t value) {
    return (uint32_t)(value < 0 ? -value : value);
}

static uint8_t add_saturating(uint8_t count, uint32_t more) {
    return (uint8_t)min_u32(count + more, UINT8_MAX);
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

/* ---- The mode ---- */

static mode mode_of(const aoi_sensor *sensor) {
    if (!sensor->booking.tag)
        return sensor->in_step ? JOINING : SEARCHING;
    if (sensor->failed_rounds < MAX_FAILED_ROUNDS &&
        (sensor->failed_attempts < MAX_FAILED_ATTEMPTS || sensor->silent_slots < SILENT_SLOTS))
        return BOOKED;
    return sensor->in_step ? REJOINING : OUT_OF_TOUCH;
}

static bool has_booking(const aoi_sensor *sensor) {
    return sensor->booking.tag != 0;
}

/* ---- Keeping time ---- */

static int64_t clock_us(const aoi_sensor *sensor) {
    return sensor->port->clock_us(sensor->port->board);
}

static void advance(aoi_sensor *sensor, uint32_t slots) {
    aoi_drift *drift = &sensor->drift;
    sensor->slot_at_us += (int64_t)slots * sensor->sweep.slot_us + (int64_t)slots * drift->per_slot / DRIFT_SCALE;
    sensor->slot += slots;
    drift->error_slots = min_u32(drift->error_slots + slots, AOI_MAX_VARINT);
    sensor->credit_slots = (uint16_t)min_u32(sensor->credit_slots + slots, MAX_CREDIT);
    sensor->unprobed_slots = add_saturating(sensor->unprobed_slots, slots);
    if (sensor->failed_attempts)
        sensor->silent_slots = add_saturating(sensor->silent_slots, slots);
}

/* As in TSCH's adaptive synchronisation, the corrections to the time give the error in the rate. */
static void learn_drift(aoi_drift *drift, const aoi_sweep *sweep, int32_t correction_us) {
    drift->error_us += correction_us;
    uint32_t error_us = magnitude(drift->error_us);
    if (error_us <= MAX_ERROR_US) {
        /* Too soon to tell, or there is no drift yet and the error may be only the rounding to ticks. */
        if (drift->error_slots < MIN_BASELINE_SLOTS ||
            (!drift->per_slot && error_us <= sweep->window_us / AOI_TICKS_PER_WINDOW))
            return;
        /* A large error shows that the rate has changed, so the earlier measurements are dropped. */
        bool changed = error_us > sweep->window_us / 4;
        uint32_t baseline_slots = drift->error_slots + (changed ? 0 : drift->baseline_slots);
        int32_t step = (int32_t)(error_us * DRIFT_SCALE / baseline_slots); /* signed division costs more flash */
        int32_t per_slot = drift->per_slot + (drift->error_us < 0 ? -step : step);
        if (magnitude(per_slot) <= sweep->slot_us / (MAX_DRIFT_SHARE / DRIFT_SCALE)) {
            drift->per_slot = per_slot;
            drift->baseline_slots = min_u32(baseline_slots, MAX_BASELINE_SLOTS);
        }
    }
    drift->error_us = 0;
    drift->error_slots = 0;
}

/* The subchannel on which the sink heard us says which window it was in, and `ticks` how far into it. */
static void synchronise(aoi_sensor *sensor, int64_t sent_at_us, uint32_t ticks) {
    const aoi_sweep *sweep = &sensor->sweep;
    uint32_t into_slot_us = sensor->subchannel * sweep->window_us + ticks * (sweep->window_us / AOI_TICKS_PER_WINDOW);
    int64_t correction_us = sent_at_us - into_slot_us - sensor->slot_at_us;
    sensor->slot_at_us += correction_us;
    sensor->in_step = true;
    if (!has_booking(sensor)) { /* its time may have been a guess, so measure from here */
        sensor->drift.error_us = 0;
        sensor->drift.error_slots = 0;
        return;
    }
    /* A search may have ended in a neighbouring slot. */
    int32_t slot_us = (int32_t)sweep->slot_us;
    while (correction_us > slot_us / 2)
        correction_us -= slot_us;
    while (correction_us < -slot_us / 2)
        correction_us += slot_us;
    learn_drift(&sensor->drift, sweep, (int32_t)correction_us);
}

/* ---- Which slot is next, and what to do in it ---- */

static uint32_t after_slots(const aoi_sensor *sensor) {
    return sensor->booking.attempts[sensor->attempt].after_slots;
}

/* Out of touch, a sensor probes before these attempts. The others follow too closely to need a probe of their own. */
static bool is_probing_attempt(const aoi_sensor *sensor) {
    return sensor->attempt == 0 || after_slots(sensor) >= SILENT_SLOTS;
}

static action action_out_of_touch(const aoi_sensor *sensor) {
    if (!is_probing_attempt(sensor) || sensor->failed_searches == MAX_FAILED_SEARCHES)
        return SKIP;
    if (sensor->credit_slots >= SEARCH_PRICE + RESERVE)
        return sensor->single_probes ? PROBE : SEARCH;
    /* Checks are spaced out, so that however short the rounds, credit builds up for a search. */
    bool is_due = sensor->attempt == 0 && sensor->unprobed_slots >= SILENT_SLOTS;
    return is_due && sensor->credit_slots >= CHECK_PRICE + PACKET_PRICE ? CHECK : SKIP;
}

static action next_action(const aoi_sensor *sensor) {
    switch (mode_of(sensor)) {
    case SEARCHING:
        return SEARCH;
    case OUT_OF_TOUCH:
        return action_out_of_touch(sensor);
    case REJOINING:
        return sensor->credit_slots >= PACKET_PRICE ? SEND : SKIP;
    default: /* JOINING and BOOKED */
        return SEND;
    }
}

static void back_off(aoi_sensor *sensor) {
    advance(sensor, 1 + draw(sensor, sensor->backoff_slots));
    if (sensor->backoff_slots < LAST_BACKOFF_SLOTS)
        sensor->backoff_slots *= 2;
}

static uint32_t slots_to_next_round(const aoi_sensor *sensor) {
    return sensor->booking.every_slots - after_slots(sensor);
}

static void await_round(aoi_sensor *sensor, uint32_t in_slots) {
    advance(sensor, in_slots + sensor->booking.attempts[0].after_slots);
    sensor->attempt = 0;
    sensor->failed_searches = 0;
    sensor->has_sample = false;
}

static void forget_booking(aoi_sensor *sensor) {
    sensor->booking.tag = 0;
    sensor->attempt = 0;
}

/* After an attempt that was unanswered or skipped. */
static void schedule_next_try(aoi_sensor *sensor) {
    const aoi_booking *booking = &sensor->booking;
    sensor->has_subchannel = false;
    if (!has_booking(sensor)) {
        sensor->in_step = false;
        back_off(sensor);
        return;
    }
    bool was_booked = mode_of(sensor) == BOOKED;
    sensor->failed_attempts = add_saturating(sensor->failed_attempts, 1);
    if (sensor->attempt + 1 < booking->attempt_count) {
        const aoi_attempt *failed = &booking->attempts[sensor->attempt++];
        advance(sensor, (uint32_t)(failed[1].after_slots - failed[0].after_slots));
    } else {
        sensor->failed_rounds = add_saturating(sensor->failed_rounds, 1);
        await_round(sensor, slots_to_next_round(sensor));
    }
    if (was_booked || is_probing_attempt(sensor))
        sensor->in_step = false;
}

/* ---- When in the slot ---- */

static int64_t window_at_us(const aoi_sensor *sensor) {
    return sensor->slot_at_us + sensor->subchannel * sensor->sweep.window_us;
}

/* A packet goes in the middle of its window, which leaves the most room for drift. */
static int64_t packet_at_us(const aoi_sensor *sensor) {
    uint32_t window_us = sensor->sweep.window_us, airtime_us = sensor->config->airtime_us;
    return window_at_us(sensor) + (window_us > airtime_us ? (window_us - airtime_us) / 2 : 0);
}

/* A probe goes early in the window, to leave room for the packet, and apart from other sensors' probes. */
static int64_t probe_at_us(const aoi_sensor *sensor) {
    return window_at_us(sensor) + sensor->sweep.window_us / AOI_TICKS_PER_WINDOW * (8 + sensor->address % 32);
}

static bool needs_sample(const aoi_sensor *sensor) {
    return mode_of(sensor) != BOOKED || sensor->booking.resample || !sensor->has_sample;
}

static int64_t waking_at_us(const aoi_sensor *sensor) {
    return packet_at_us(sensor) - (needs_sample(sensor) ? sensor->config->sample_us : 0);
}

static void choose_subchannel(aoi_sensor *sensor) {
    if (mode_of(sensor) == BOOKED)
        sensor->subchannel = sensor->booking.attempts[sensor->attempt].subchannel;
    else if (!sensor->has_subchannel)
        sensor->subchannel = (uint8_t)draw(sensor, sensor->sweep.subchannels);
    sensor->has_subchannel = true;
}

/* Moves on to the first slot in which there is something to do, and still time to do it. */
NOT_INLINED static action next_timely_action(aoi_sensor *sensor) {
    for (;;) {
        action next = next_action(sensor);
        if (next != SKIP) {
            choose_subchannel(sensor);
            int64_t latest_us = next == SEND ? waking_at_us(sensor) : sensor->slot_at_us + sensor->sweep.slot_us;
            if (latest_us >= clock_us(sensor))
                return next;
        }
        /* A booked attempt, or a probe before one, has only its own slot. A joiner may use the next. */
        if (!has_booking(sensor) || (next == SEND && mode_of(sensor) == REJOINING))
            advance(sensor, 1);
        else
            schedule_next_try(sensor);
    }
}

/* Returns false if the deadline came first. */
NOT_INLINED static bool sleep_before(const aoi_sensor *sensor, action next, const int64_t *deadline_us) {
    int64_t at_us = next == SEND ? waking_at_us(sensor) : probe_at_us(sensor);
    bool in_time = at_us <= *deadline_us;
    sensor->port->sleep_until(sensor->port->board, in_time ? at_us : *deadline_us);
    return in_time;
}

NOT_INLINED static void sleep_until_packet(const aoi_sensor *sensor) {
    sensor->port->sleep_until(sensor->port->board, packet_at_us(sensor));
}

/* ---- On the air ---- */

NOT_INLINED static void transmit_probe(const aoi_sensor *sensor) {
    const aoi_port *port = sensor->port;
    port->set_subchannel(port->board, sensor->subchannel);
    port->set_power(port->board, sensor->config->full_power_dbm);
    if (sensor->link) {
        sensor->link->calls->send_probe(sensor->link);
        return;
    }
    uint8_t frame[AOI_ADDRESSED_SIZE];
    frame[0] = AOI_HEAD(AOI_PROBE);
    aoi_write(frame + 1, sensor->address, 4);
    port->send(port->board, frame, sizeof frame, NULL, 0);
}

NOT_INLINED static void transmit_packet(const aoi_sensor *sensor, const uint8_t *value, size_t size) {
    const aoi_port *port = sensor->port;
    const aoi_attempt *booked = mode_of(sensor) == BOOKED ? &sensor->booking.attempts[sensor->attempt] : NULL;
    int8_t dbm = sensor->config->full_power_dbm;
    if (booked && booked->power_dbm < dbm)
        dbm = booked->power_dbm;
    port->set_subchannel(port->board, sensor->subchannel);

    uint8_t header[AOI_MAX_HEADER];
    header[0] =
        (uint8_t)(AOI_HEAD(AOI_PACKET) | (sensor->config->json ? AOI_JSON : 0) | (booked ? sensor->attempt : 0));
    uint8_t *end = aoi_write(header + 1, sensor->address, 4);
    end = aoi_write(end, booked ? sensor->booking.tag : 0, 2);
    *end++ = (uint8_t)port->set_power(port->board, dbm);
    end = aoi_write_varint(end, booked ? (uint32_t)(booked->after_slots - sensor->sampled_after_slots) : 0);
    if (sensor->link)
        sensor->link->calls->send_packet(sensor->link, header, (size_t)(end - header), value, size);
    else
        port->send(port->board, header, (size_t)(end - header), value, size);
}

NOT_INLINED static bool take_time(aoi_sensor *sensor, const uint8_t *frame, size_t size, const int64_t *sent_at_us) {
    aoi_reader answer = {frame, frame + size, false};
    if (aoi_read(&answer, 1) != AOI_HEAD(AOI_TIME) || aoi_read(&answer, 4) != sensor->address)
        return false;
    uint32_t ticks = aoi_read(&answer, 1), subchannels = aoi_read(&answer, 1), slot_us = aoi_read_varint(&answer);
    bool same_sweep = slot_us == sensor->sweep.slot_us && subchannels == sensor->sweep.subchannels;
    if (answer.failed || sensor->subchannel >= subchannels || subchannels > sensor->config->subchannels ||
        !aoi_set_sweep(&sensor->sweep, slot_us, subchannels))
        return false;
    if (!same_sweep) { /* the booking and the drift were in the old sweep's slots */
        forget_booking(sensor);
        sensor->drift.per_slot = 0;
        sensor->drift.baseline_slots = 0;
    }
    synchronise(sensor, *sent_at_us, ticks);
    return true;
}

NOT_INLINED static bool take_ack(aoi_sensor *sensor, const uint8_t *frame, size_t size, const int64_t *sent_at_us) {
    aoi_reader answer = {frame, frame + size, false};
    if (aoi_read(&answer, 1) != AOI_HEAD(AOI_ACK) ||
        aoi_read(&answer, 2) != aoi_ack_check(sensor->address, &sensor->sweep))
        return false;
    uint32_t ticks = aoi_read(&answer, 1), round_in_slots = aoi_read_varint(&answer);
    if (answer.failed)
        return false;
    synchronise(sensor, *sent_at_us, ticks);
    sensor->failed_rounds = sensor->failed_attempts = sensor->silent_slots = 0;
    sensor->credit_slots = MAX_CREDIT;
    sensor->single_probes = SINGLE_PROBES;
    sensor->has_subchannel = false;
    /* Read in place, to spare the stack. A booking that makes no sense leaves none, and the sensor joins. */
    if (answer.next != answer.end &&
        !(round_in_slots && aoi_read_booking(&answer, sensor->sweep.subchannels, &sensor->booking)))
        forget_booking(sensor);
    if (has_booking(sensor)) {
        sensor->backoff_slots = FIRST_BACKOFF_SLOTS;
        await_round(sensor, round_in_slots ? round_in_slots : slots_to_next_round(sensor));
    } else {
        back_off(sensor);
    }
    return true;
}

/* Call as soon as a frame has been sent. Returns whether the awaited answer came. */
NOT_INLINED static bool receive(aoi_sensor *sensor, aoi_kind awaited) {
    uint8_t frame[AOI_MAX_SECURED_ANSWER];
    int8_t rssi_dbm;
    int64_t sent_at_us = clock_us(sensor);
    int64_t until_us = sent_at_us + sensor->config->answer_us;
    size_t size = sensor->port->receive(sensor->port->board, frame, sizeof frame, until_us, &rssi_dbm);
    if (sensor->link)
        size = sensor->link->calls->open_answer(sensor->link, frame, size);
    return awaited == AOI_ACK ? take_ack(sensor, frame, size, &sent_at_us)
                              : take_time(sensor, frame, size, &sent_at_us);
}

/* Asks for the time. Returns whether the sink answered. */
static bool probe(aoi_sensor *sensor) {
    transmit_probe(sensor);
    return receive(sensor, AOI_TIME);
}

/* A probe is early in its window, so this subchannel and the one before cover about a window's error either way. */
static bool check_for_sink(aoi_sensor *sensor) {
    if (probe(sensor))
        return true;
    sensor->subchannel = (uint8_t)((sensor->subchannel ? sensor->subchannel : sensor->sweep.subchannels) - 1);
    return probe(sensor);
}

/* Probes on one subchannel after another, faster than the sink moves and in its direction, so as to overtake it. If
 * the sensor is in step after all, the first probe is answered. */
static bool search_for_sink(aoi_sensor *sensor) {
    unsigned subchannels = sensor->config->subchannels;
    uint32_t began_us = (uint32_t)clock_us(sensor);
    for (unsigned sent = 1; !probe(sensor); sent++) {
        /* One probe more than there are subchannels is enough, if the sink is known to have moved at most once. */
        bool moved_once = has_booking(sensor) && (uint32_t)clock_us(sensor) - began_us < sensor->sweep.window_us;
        if (sent > (moved_once ? subchannels : subchannels * 5 / 4))
            return false;
        if (++sensor->subchannel == subchannels)
            sensor->subchannel = 0;
    }
    return true;
}

/* With no answer, the next try is in the next window, if this slot has one. */
static void probe_once(aoi_sensor *sensor) {
    sensor->single_probes--;
    if (probe(sensor))
        return;
    if (sensor->subchannel + 1 < sensor->sweep.subchannels)
        sensor->subchannel++;
    else
        sensor->single_probes = 0;
}

static void look_for_sink(aoi_sensor *sensor, action how) {
    bool found = how == SEARCH ? search_for_sink(sensor) : check_for_sink(sensor);
    sensor->unprobed_slots = 0;
    if (has_booking(sensor) && how == SEARCH && !found) {
        sensor->credit_slots -= SEARCH_PRICE;
        sensor->failed_searches++;
    } else if (has_booking(sensor)) {
        sensor->credit_slots -= CHECK_PRICE;
    }
    if (!found)
        schedule_next_try(sensor);
}

/* ---- What a program calls ---- */

void aoi_sensor_init(aoi_sensor *sensor, const aoi_port *port, const aoi_sensor_config *config) {
    *sensor = (aoi_sensor){.port = port, .config = config, .backoff_slots = FIRST_BACKOFF_SLOTS};
    for (const char *letter = config->name; *letter; letter++)
        sensor->address = aoi_crc32(sensor->address, (const uint8_t *)letter, 1);
    sensor->slot_at_us = clock_us(sensor);
    sensor->random = (sensor->address ^ (uint32_t)sensor->slot_at_us) | 1;
    aoi_set_sweep(&sensor->sweep, GUESSED_SLOT_US, config->subchannels);
}

aoi_wait_result aoi_sensor_wait_until(aoi_sensor *sensor, int64_t deadline_us) {
    for (;;) {
        action next = next_timely_action(sensor);
        if (!sleep_before(sensor, next, &deadline_us))
            return AOI_TIMED_OUT;
        if (next == SEND)
            break;
        if (next == PROBE)
            probe_once(sensor);
        else
            look_for_sink(sensor, next);
    }
    if (!needs_sample(sensor))
        return AOI_SEND_AGAIN;
    sensor->has_sample = true;
    sensor->sampled_after_slots = (uint16_t)after_slots(sensor);
    return AOI_TAKE_SAMPLE;
}

aoi_send_result aoi_sensor_try_send(aoi_sensor *sensor, const uint8_t *value, size_t size) {
    sleep_until_packet(sensor);
    bool fits = size <= (sensor->link ? AOI_MAX_SECURED_VALUE : AOI_MAX_VALUE);
    if (fits) {
        transmit_packet(sensor, value, size);
        if (receive(sensor, AOI_ACK))
            return AOI_ACKNOWLEDGED;
    }
    if (has_booking(sensor) && mode_of(sensor) != BOOKED) {
        sensor->credit_slots -= PACKET_PRICE;
        advance(sensor, draw(sensor, 2)); /* or two sensors with the same period could collide for ever */
    }
    schedule_next_try(sensor);
    return fits ? AOI_UNANSWERED : AOI_TOO_LONG;
}

bool aoi_sensor_wait(aoi_sensor *sensor) {
    return aoi_sensor_wait_until(sensor, INT64_MAX) == AOI_TAKE_SAMPLE;
}

bool aoi_sensor_send(aoi_sensor *sensor, const uint8_t *value, size_t size) {
    return aoi_sensor_try_send(sensor, value, size) == AOI_ACKNOWLEDGED;
}
