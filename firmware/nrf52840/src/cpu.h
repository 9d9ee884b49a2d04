/* The Cortex-M4's sleep and interrupts. */
#ifndef CPU_H
#define CPU_H

#include <stdint.h>

/* Sleeps until one of these peripherals (such as RADIO_IRQ | RTC0_IRQ) has an enabled event set, or an interrupt
 * handler has run. It returns at once if such an event is set already, so no wake-up can be missed. */
void cpu_sleep(uint32_t irqs);
/* Sleeps until the event is set, and clears it. If it never is, the watchdog resets the chip. */
void cpu_await(volatile uint32_t *event, uint32_t irq);
/* For a peripheral that has a handler in startup.c. */
void cpu_enable_irq(uint32_t irq);

static inline void cpu_hold_interrupts(void) {
    __asm volatile("cpsid i" ::: "memory");
}

static inline void cpu_allow_interrupts(void) {
    __asm volatile("cpsie i" ::: "memory");
}

/* Goes between our use of a buffer and a peripheral's, which the compiler does not know of. */
static inline void cpu_sync_memory(void) {
    __asm volatile("dsb" ::: "memory");
}

#endif
