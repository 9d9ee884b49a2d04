#include "thermometer.h"

#include "clock.h"
#include "cpu.h"
#include "registers.h"

static void copy(volatile uint32_t *to, const volatile uint32_t *from, unsigned count) {
    for (unsigned i = 0; i < count; i++)
        to[i] = from[i];
}

void thermometer_init(void) {
    /* Erratum 66: the factory's calibration is not loaded at reset. It is six line segments and their five bounds. */
    copy(&TEMP_A0, &FICR_TEMP_A0, 6);
    copy(&TEMP_B0, &FICR_TEMP_B0, 6);
    copy(&TEMP_T0, &FICR_TEMP_T0, 5);
    TEMP_INTENSET = TEMP_INTENSET_DATARDY;
}

int32_t thermometer_read(void) {
    clock_start_fast_crystal();
    TEMP_TASKS_START = 1;
    cpu_await(&TEMP_EVENTS_DATARDY, TEMP_IRQ);
    int32_t quarters = (int32_t)TEMP_TEMP;
    TEMP_TASKS_STOP = 1;
    return quarters;
}
