#include "cpu.h"

#include "registers.h"

/* These are the same in every ARMv7-M core, and are not in the chip's SVD. */
#define NVIC_SET_ENABLE REGISTER(0xE000E100)
#define NVIC_CLEAR_ENABLE REGISTER(0xE000E180)
#define NVIC_CLEAR_PENDING REGISTER(0xE000E280)

/* WFI ends when an enabled interrupt is pending, even while interrupts are held. So these peripherals need no handlers,
 * provided that they are disabled again before interrupts are allowed. */
void cpu_sleep(uint32_t irqs) {
    cpu_hold_interrupts();
    NVIC_CLEAR_PENDING = irqs; /* one whose event is still set stays pending */
    NVIC_SET_ENABLE = irqs;
    __asm volatile("dsb\n wfi" ::: "memory");
    NVIC_CLEAR_ENABLE = irqs;
    __asm volatile("dsb\n isb" ::: "memory");
    cpu_allow_interrupts();
}

void cpu_await(volatile uint32_t *event, uint32_t irq) {
    while (!*event)
        cpu_sleep(irq);
    *event = 0;
}

void cpu_enable_irq(uint32_t irq) {
    NVIC_SET_ENABLE = irq;
}
