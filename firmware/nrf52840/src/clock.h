/* The two crystals. The slow one (32,768 Hz) keeps the time. The fast one (32 MHz) runs only when asked. */
#ifndef CLOCK_H
#define CLOCK_H

#include <stdbool.h>
#include <stdint.h>

/* Starts the watchdog and the slow crystal, which takes about a quarter of a second. */
void clock_init(void);
/* Since the reset, in steps of 30.5 us. Call it at least every 512 s, in which the chip's counter wraps. */
int64_t clock_now_us(void);
/* Returns false if that time has come. Otherwise it sleeps as cpu_sleep does, until then at the latest. It may wake
 * early, and does within half the watchdog's timeout, so call it in a loop. */
bool clock_sleep_before(int64_t until_us, uint32_t irqs);

/* Returns when the crystal is stable, which takes about 0.4 ms if it was off. */
void clock_start_fast_crystal(void);
void clock_stop_fast_crystal(void);

#endif
