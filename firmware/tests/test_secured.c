/* Link security under the sanitizers and on the Cortex-M0. test_security.py tries what it promises. */
#include "check.h"
#include "secured_bench.h"

#define ROUNDS 2000

static const uint8_t key[AOI_KEY_SIZE] = {1, 2, 3};
static uint32_t altered_packets, altered_acks;

static void hold_with_key(uint32_t every_slots) {
    uint8_t message[AOI_MAX_MESSAGE] = {AOI_MESSAGE_HEAD(AOI_KEYED_HOLD), 0, 0, 1, 0};
    uint8_t *end = aoi_write(aoi_write(aoi_write(message + 5, bench.sensor.address, 4), 10, 4), 77, 2);
    end = aoi_write_varint(aoi_write(aoi_append(end, key, sizeof key), 1, 2), every_slots << 1);
    for (unsigned attempt = 0; attempt < AOI_MAX_ATTEMPTS; attempt++)
        end = aoi_write(aoi_write_varint(end, every_slots / 3500 << 5 | 0x10 | attempt), attempt + 1, 1);
    bench_tell_sink(message, (size_t)(end - message));
}

static void secure_both(void) {
    secured_boot_sink();
    start_sink(0, 0, SLOT_US, 16);
    hold_with_key(20);
    secured_boot_sensor(key);
}

static uint8_t random_byte(void) {
    uint8_t byte;
    secured_crypto.random(NULL, &byte, 1);
    return byte;
}

/* One frame in four gets another length, and anything after its first bytes. */
static void garble(bench_frame *frame) {
    if (random_byte() >= 64)
        return;
    size_t size = random_byte() % (random_byte() < 128 ? 40u : sizeof frame->bytes);
    if (size == frame->size)
        return;
    if (size > frame->size)
        secured_crypto.random(NULL, frame->bytes + frame->size, size - frame->size);
    frame->size = size;
    altered_packets += AOI_KIND_OF(frame->bytes[0]) == AOI_PACKET;
    altered_acks += AOI_KIND_OF(frame->bytes[0]) == AOI_ACK;
}

static void the_longest_value_and_the_longest_booking_get_through(void) {
    static const uint8_t value[AOI_MAX_SECURED_VALUE];
    secure_both();
    hold_with_key(1u << 21); /* so that each number takes the most bytes */
    CHECK(bench.entries[0].booking_size == AOI_MAX_BOOKING);
    CHECK(secured_packet(value, sizeof value));
    CHECK(bench.sensor.booking.attempt_count == AOI_MAX_ATTEMPTS);
}

static void no_frame_of_another_length_is_accepted_or_does_harm(void) {
    secure_both();
    bench.garble = garble;
    uint32_t acknowledged = 0;
    for (unsigned round = 0; round < ROUNDS; round++) {
        uint32_t altered_before = altered_packets + altered_acks;
        if (bench_packet()) {
            CHECK(altered_packets + altered_acks == altered_before);
            acknowledged++;
        }
    }
    CHECK(acknowledged > ROUNDS / 4);
    CHECK(altered_acks > ROUNDS / 20);
}

static void a_sensor_sends_one_packet_in_a_slot_whatever_its_program_does(void) {
    secure_both();
    aoi_sensor_wait(&bench.sensor);
    uint32_t slot = bench.sensor.slot;
    CHECK(aoi_sensor_send(&bench.sensor, key, 1));
    bench.sensor.slot = slot;
    bench.sent.size = 0;
    CHECK(!aoi_sensor_send(&bench.sensor, key, 2));
    CHECK(bench.sent.size == 0);
}

static void a_sensor_sends_no_packet_before_it_has_a_session(void) {
    secure_both();
    CHECK(!aoi_sensor_send(&bench.sensor, key, 1));
    CHECK(bench.sent.size == 0);
}

/* Whether a packet that the sink missed is accepted when its slot's number comes again, 20 slots later. */
static bool is_accepted_in_a_repeated_slot(uint32_t first_slot) {
    secure_both();
    bench.sink.slot = first_slot;
    aoi_sensor_wait(&bench.sensor);
    bench.lose_packets = true;
    aoi_sensor_send(&bench.sensor, key, 1);
    bench.lose_packets = false;
    bench_frame packet = bench.sent;
    uint32_t slot = bench.sink.slot;
    bench.now_us += 20 * SLOT_US;
    bench_to_sink(NULL, 0);
    bench.sink.slot = slot;
    return secured_play(packet.bytes, packet.size, bench.subchannel);
}

static void sessions_end_when_the_count_of_slots_wraps(void) {
    CHECK(is_accepted_in_a_repeated_slot(1000));
    CHECK(!is_accepted_in_a_repeated_slot(UINT32_MAX - 10));
}

static void a_flood_of_forgeries_puts_one_short_message_on_the_line_in_a_slot(void) {
    static const uint8_t heads[] = {AOI_HEAD(AOI_PACKET), AOI_HEAD(AOI_PROBE), AOI_SECURED_HEAD(AOI_PACKET)};
    uint8_t frame[100] = {0}, line[512];
    secure_both();
    bench_from_sink(line);
    for (unsigned i = 0; i < 12; i++) {
        frame[0] = heads[i % 3];
        aoi_write(frame + 1, i % 2 ? bench.sensor.address : i, 4);
        CHECK(!secured_play(frame, sizeof frame, 0));
    }
    size_t size = bench_from_sink(line);
    CHECK(size >= 18);
    CHECK(size < 2 * 18);
}

static void a_place_that_is_still_empty_answers_no_open_frame(void) {
    const uint8_t probe[AOI_ADDRESSED_SIZE] = {AOI_HEAD(AOI_PROBE)};
    secure_both();
    bench.sink.count = 2;
    CHECK(!secured_play(probe, sizeof probe, 0));
}

static void a_sink_without_security_takes_no_key(void) {
    hold_with_key(20);
    CHECK(bench.entries[0].key_id == 0);
}

void secured_tests(void) {
    RUN(the_longest_value_and_the_longest_booking_get_through);
    RUN(no_frame_of_another_length_is_accepted_or_does_harm);
    RUN(a_sensor_sends_one_packet_in_a_slot_whatever_its_program_does);
    RUN(a_sensor_sends_no_packet_before_it_has_a_session);
    RUN(sessions_end_when_the_count_of_slots_wraps);
    RUN(a_flood_of_forgeries_puts_one_short_message_on_the_line_in_a_slot);
    RUN(a_place_that_is_still_empty_answers_no_open_frame);
    RUN(a_sink_without_security_takes_no_key);
}
