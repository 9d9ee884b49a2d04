#include "clock.h"

#include "cpu.h"
#include "registers.h"
#include "watchdog.h"

#define COUNTER_MASK 0xFFFFFFu
#define US_PER_512_TICKS 15625u
#define MAX_SLEEP_US (WATCHDOG_TIMEOUT_S * 1000000 / 2)

static uint64_t ticks; /* its low 24 bits are the counter's, as last read */
static bool fast_crystal_runs;

static uint64_t read_ticks(void) {
    ticks += (RTC0_COUNTER - (uint32_t)ticks) & COUNTER_MASK;
    return ticks;
}

static int64_t us_of(uint64_t count) {
    return (int64_t)(count * US_PER_512_TICKS / 512);
}

void clock_init(void) {
    CLOCK_INTENSET = CLOCK_INTENSET_HFCLKSTARTED | CLOCK_INTENSET_LFCLKSTARTED;
    CLOCK_LFCLKSRC = CLOCK_LFCLKSRC_SRC_XTAL;
    CLOCK_TASKS_LFCLKSTART = 1;
    /* The watchdog starts the slow clock too, and the source cannot be chosen once that runs. */
    watchdog_start();
    cpu_await(&CLOCK_EVENTS_LFCLKSTARTED, CLOCK_IRQ);

    RTC0_TASKS_STOP = 0; /* erratum 20: the RTC's registers read wrongly until this write, which triggers no task */
    RTC0_INTENSET = RTC0_INTENSET_COMPARE0;
    RTC0_TASKS_START = 1;
}

int64_t clock_now_us(void) {
    return us_of(read_ticks());
}

bool clock_sleep_before(int64_t until_us, uint32_t irqs) {
    uint64_t now = read_ticks();
    int64_t left_us = until_us - us_of(now);
    if (left_us <= 0)
        return false;
    uint32_t sleep_us = left_us < MAX_SLEEP_US ? (uint32_t)left_us : MAX_SLEEP_US;
    uint64_t wake = now + (sleep_us * 512 + US_PER_512_TICKS - 1) / US_PER_512_TICKS;

    RTC0_EVENTS_COMPARE = 0;
    RTC0_CC = (uint32_t)wake & COUNTER_MASK;
    /* A compare less than two ticks ahead may never fire, and the counter may have moved since it was read. */
    if (wake >= read_ticks() + 2)
        cpu_sleep(irqs | RTC0_IRQ);
    return true;
}

void clock_start_fast_crystal(void) {
    if (fast_crystal_runs)
        return;
    CLOCK_EVENTS_HFCLKSTARTED = 0; /* erratum 201: the last start may have set it twice */
    CLOCK_TASKS_HFCLKSTART = 1;
    cpu_await(&CLOCK_EVENTS_HFCLKSTARTED, CLOCK_IRQ);
    fast_crystal_runs = true;
}

void clock_stop_fast_crystal(void) {
    if (fast_crystal_runs)
        CLOCK_TASKS_HFCLKSTOP = 1;
    fast_crystal_runs = false;
}
