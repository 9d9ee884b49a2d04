/* The chip's AES and random number generator, as link security needs them. */
#ifndef CRYPTO_H
#define CRYPTO_H

#include "aoi_crypto.h"

extern const aoi_crypto crypto;

#endif
