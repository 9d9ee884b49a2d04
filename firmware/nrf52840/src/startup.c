/* The vector table, and what runs between a reset and main. */
#include "clock.h"
#include "registers.h"
#include "uart.h"

#include <string.h>

/* From nrf52840.ld. A symbol's address is its value. */
extern char stack_top[], data_start[], data_in_flash[], data_size[], bss_start[], bss_size[];

/* Nordic gives this register no name, and the SVD lacks it. */
#define ERRATUM_246 REGISTER(0x4007AC84)

typedef struct {
    char *stack;
    void (*exceptions[15])(void);
    void (*interrupts[3])(void);
} vector_table;

int main(void);
void on_reset(void);

/* The watchdog resets the chip, so every kind of fault ends in the same way. */
static void on_fault(void) {
    for (;;) {
    }
}

void uart_on_interrupt(void) __attribute__((weak, alias("on_fault"))); /* a sensor has no UART */

void on_reset(void) {
    /* Without this, sleep may draw 350 uA after the CPU and the radio's DMA have used one RAM block at the same time.
     */
    ERRATUM_246 = 2;
    memcpy(data_start, data_in_flash, (size_t)data_size);
    memset(bss_start, 0, (size_t)bss_size);
    POWER_DCDCEN = 1; /* halves the radio's current. A board without the kit's inductors must leave this out */
    NVMC_ICACHECNF = NVMC_ICACHECNF_CACHEEN_ENABLED;
    clock_init();
    main();
    on_fault();
}

/* Other faults are off, and so arrive as a hard fault. Other interrupts are never taken: see cpu_sleep. */
__attribute__((section(".vectors"), used)) static const vector_table vectors = {
    .stack = stack_top,
    .exceptions = {on_reset, on_fault, on_fault},
    .interrupts = {on_fault, on_fault, uart_on_interrupt},
};
