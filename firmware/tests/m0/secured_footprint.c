/* Linked with the secured sensor's half and nothing else, to count the state that a program must give it. */
#include "aoi_sensor_security.h"

aoi_sensor sensor;
aoi_sensor_security security;
