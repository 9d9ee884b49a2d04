/* The temperature of the chip itself. */
#ifndef THERMOMETER_H
#define THERMOMETER_H

#include <stdint.h>

void thermometer_init(void);
/* In quarters of a degree Celsius. It starts the fast crystal, which the measurement needs, and leaves it on. */
int32_t thermometer_read(void);

#endif
