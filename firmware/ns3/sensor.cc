#include "sensor.h"

#include "crypto.h"

#include <ns3/rng-seed-manager.h>
#include <ns3/simulator.h>

#include <algorithm>
#include <cstdio>
#include <iostream>
#include <utility>

using namespace ns3;

namespace {

constexpr int HEADER_BYTES = 9;              // the library's, in a packet
constexpr int ANSWER_US = 192 + 5 * BYTE_US; // the turnaround, and a preamble to notice
constexpr int SECURITY_BYTES = AOI_MAX_VALUE - AOI_MAX_SECURED_VALUE;
constexpr int SAMPLE_US = 1000;
constexpr double NEWEST_WEIGHT = 0.3; // in the sticky timer's smoothed gain

} // namespace

Sensor::Sensor(const Air &air, Ptr<MobilityModel> place, Crystal crystal, SensorSettings settings)
    : Board(air, place, crystal, PACKET_LINK_BYTES), m_settings(std::move(settings)),
      m_value(m_settings.packetBytes - HEADER_BYTES - (m_settings.key ? SECURITY_BYTES : 0), ' '),
      m_random(std::hash<std::string>()(m_settings.name) + RngSeedManager::GetRun()) {
    uint32_t airtimeUs = (PREAMBLE_BYTES + PACKET_LINK_BYTES + m_settings.packetBytes) * BYTE_US;
    auto fullDbm = static_cast<int8_t>(m_settings.levelsDbm.back());
    m_config = {m_settings.name.c_str(), SAMPLE_US, airtimeUs, ANSWER_US, m_settings.subchannels, fullDbm, true};
}

void Sensor::printUsage() const {
    std::cout << R"({"packets": )" << m_packets << R"(, "frames": )" << usage().frames << R"(, "wakings": )"
              << usage().wakings << R"(, "listening_s": )" << usage().listeningS << R"(, "sending_s": {)";
    const char *comma = "";
    for (auto [dbm, seconds] : usage().sendingS)
        std::cout << std::exchange(comma, ", ") << '"' << dbm << R"(": )" << seconds;
    std::cout << "}}" << std::endl;
}

void Sensor::program() {
    aoi_sensor_init(&m_sensor, &m_port, &m_config);
    if (m_settings.key)
        aoi_sensor_secure(&m_sensor, &m_security, &CRYPTO, m_settings.key->data());
    for (;;) {
        if (aoi_sensor_wait(&m_sensor)) {
            char nowS[16];
            size_t size = std::snprintf(nowS, sizeof nowS, "%.3f", Now().GetSeconds());
            m_value.replace(0, size, nowS);
        }
        bool acknowledged =
            aoi_sensor_send(&m_sensor, reinterpret_cast<const uint8_t *>(m_value.data()), m_value.size());
        m_packets++;
        if (acknowledged && m_settings.stickyTargetDbm)
            chooseStickyAttempts();
    }
}

// The sticky timer takes only its times from its standing booking. It stays on the subchannel that has just worked, at
// the least level that reaches the target, and retries at full power on random subchannels. It reads the gain from the
// acknowledgement's strength, which costs it nothing, because the sink sends at full power and fading is reciprocal.
void Sensor::chooseStickyAttempts() {
    const std::vector<int> &levels = m_settings.levelsDbm;
    double newestDb = rssiDbm() - levels.back();
    bool moved = std::exchange(m_stickySubchannel, m_sensor.subchannel) != m_sensor.subchannel;
    m_smoothedGainDb = moved ? newestDb : NEWEST_WEIGHT * newestDb + (1 - NEWEST_WEIGHT) * m_smoothedGainDb;

    for (aoi_attempt &attempt : m_sensor.booking.attempts) {
        attempt.subchannel = m_random() % m_settings.subchannels;
        attempt.power_dbm = levels.back();
    }
    aoi_attempt &first = m_sensor.booking.attempts[0];
    first.subchannel = m_sensor.subchannel;
    first.power_dbm =
        *std::lower_bound(levels.begin(), levels.end() - 1, *m_settings.stickyTargetDbm - m_smoothedGainDb);
}
