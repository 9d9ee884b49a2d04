/* Linked with the sensor's half and nothing else, to count the state that a program must give it. */
#include "aoi_sensor.h"

aoi_sensor sensor;
