/* Resets the chip unless it is fed. It runs on through sleep, so it also catches a wake-up that never comes. */
#ifndef WATCHDOG_H
#define WATCHDOG_H

#include "registers.h"

/* A shorter timeout would end a hang sooner, but a sleeping sensor wakes twice in this time to feed it. */
#define WATCHDOG_TIMEOUT_S 8

static inline void watchdog_start(void) {
    WDT_CRV = WATCHDOG_TIMEOUT_S * 32768 - 1;
    WDT_CONFIG = WDT_CONFIG_SLEEP_RUN; /* but it pauses while a debugger halts the CPU */
    WDT_TASKS_START = 1;
}

static inline void watchdog_feed(void) {
    WDT_RR = WDT_RR_RR_RELOAD;
}

#endif
