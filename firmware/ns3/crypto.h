// What link security asks of a board: AES in software, and random bytes that repeat with ns-3's run.
#pragma once

#include "aes.h"

#include <ns3/rng-seed-manager.h>

#include <algorithm>
#include <random>

inline void randomBytes(void *, uint8_t *bytes, size_t size) {
    static std::mt19937 generator(ns3::RngSeedManager::GetRun());
    std::generate_n(bytes, size, std::ref(generator));
}

inline const aoi_crypto CRYPTO = {nullptr, aes_encrypt, randomBytes};
