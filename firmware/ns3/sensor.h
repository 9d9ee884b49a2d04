// The programs that a sensor's board can run: the library as it is, or the sticky timer that is its rival.
#pragma once

#include "aoi_sensor_security.h"
#include "board.h"

#include <array>
#include <random>
#include <string>

constexpr int PACKET_LINK_BYTES = 11; // 802.15.4's header and checksum, for a data frame with short addresses

struct SensorSettings {
    std::string name;
    int packetBytes;
    uint8_t subchannels;
    std::vector<int> levelsDbm;            // rising
    std::optional<double> stickyTargetDbm; // with this, it is a sticky timer
    std::optional<std::array<uint8_t, AOI_KEY_SIZE>> key;
};

// Each value is the true time of its sample.
class Sensor : public Board {
public:
    Sensor(const Air &air, ns3::Ptr<ns3::MobilityModel> place, Crystal crystal, SensorSettings settings);

    void printUsage() const;

private:
    void program() override;
    void chooseStickyAttempts();

    SensorSettings m_settings;
    std::string m_value;
    aoi_sensor_config m_config;
    aoi_sensor m_sensor{};
    aoi_sensor_security m_security{};
    int m_packets = 0;
    int m_stickySubchannel = -1;
    double m_smoothedGainDb = 0; // on that subchannel
    std::minstd_rand m_random;
};
