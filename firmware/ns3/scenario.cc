// A cell in ns-3: the library's sensors and sink on lr-wpan radios, with a pseudo-terminal for the bridge.
//
// Simulated time stands still whenever the sink boots or begins a slot, so that the world outside can keep up.
// The scenario then prints a line of JSON, and obeys lines from its standard input:
//
//     reboot SENSOR         restart that sensor, counted from 0
//     reset SECONDS         turn the sink off for that long, from the middle of this slot
//     cut SECONDS           the same, for a bridge that is off too, so it takes no real time
//     mute SECONDS          the sink hears and says nothing for that long, but keeps its time
//     usage                 print what each sensor's radio has done
//     go [SENSOR TAG]...    go on, once the bridge has given the sink these bookings
#include "aoi_sink_security.h"
#include "crypto.h"
#include "sensor.h"

#include <ns3/command-line.h>
#include <ns3/simulator.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <deque>
#include <fstream>
#include <iomanip>
#include <iostream>
#include <poll.h>
#include <pty.h>
#include <sstream>
#include <thread>
#include <unistd.h>
#include <utility>

using namespace ns3;
using WallClock = std::chrono::steady_clock;

namespace {

constexpr int ANSWER_LINK_BYTES = 5; // 802.15.4's header and checksum, for an enhanced acknowledgement
constexpr int TIMEOUT_MS = 60'000;
// A bridge that has reopened its port says nothing until it gets a status, and simulated time is standing still.
constexpr int STATUS_AGAIN_MS = 1000;

class Sink : public Board {
public:
    Sink(Air &air, Crystal crystal, int8_t fullDbm, std::deque<Sensor> &sensors)
        : Board(air, air.place(0, 0), crystal, ANSWER_LINK_BYTES), m_fullDbm(fullDbm), m_sensors(sensors) {
        termios raw{};
        cfmakeraw(&raw);
        int otherEnd; // stays open, or the line would hang up with each bridge
        NS_ABORT_IF(openpty(&m_line, &otherEnd, nullptr, &raw, nullptr));
        m_device = ttyname(otherEnd);
        m_port.serial_write = [](void *board, const uint8_t *bytes, size_t size) {
            NS_ABORT_IF(write(static_cast<Sink *>(board)->m_line, bytes, size) < 0);
        };
        m_port.serial_read = [](void *board) {
            auto &input = static_cast<Sink *>(board)->m_input;
            int byte = input.empty() ? -1 : input.front();
            if (byte >= 0)
                input.pop_front();
            return byte;
        };
    }

    const std::string &device() const { return m_device; }

private:
    void program() override {
        m_entries.resize(m_sensors.size());
        m_input.clear();
        aoi_sink_init(&m_sink, &m_port, m_entries.data(), m_entries.size(), m_fullDbm);
        m_keys.resize(m_sensors.size());
        aoi_sink_secure(&m_sink, &m_security, &CRYPTO, m_keys.data());
        pause("null");
        // The bridge tells a sink that was reset the time by its own clock, so the outage must really take its time.
        if (m_bridgeKeepsTime)
            std::this_thread::sleep_until(m_slotAtWall + std::chrono::nanoseconds((Now() - m_slotAt).GetNanoSeconds()));
        for (m_slot.reset();;)
            aoi_sink_step(&m_sink);
    }

    void sleepUntil(int64_t) override { awaitBridge(); } // a sink sleeps only until it is started

    size_t receive(uint8_t *frame, size_t capacity, int64_t untilUs, int8_t *rssiDbm) override {
        if (m_slot != m_sink.slot) {
            m_slot = m_sink.slot;
            m_silences = 0;
            m_slotAt = Now();
            m_slotAtWall = WallClock::now();
            pause(std::to_string(m_sink.slot));
            readBridge(0); // it writes in every slot, and would block if the line filled up
        }
        if (m_muteUs) {
            Board::sleepUntil(untilUs + std::exchange(m_muteUs, 0));
            return 0;
        }
        auto isHeld = [this](auto wanted) { return m_entries.at(wanted.first).tag == wanted.second; };
        if (m_entries.back().address && std::all_of(m_wanted.begin(), m_wanted.end(), isHeld))
            return Board::receive(frame, capacity, untilUs, rssiDbm);
        awaitBridge();
        return 0;
    }

    void awaitBridge() {
        if (!m_input.empty())
            return;
        if (readBridge(STATUS_AGAIN_MS))
            return;
        NS_ABORT_MSG_IF(++m_silences * STATUS_AGAIN_MS > TIMEOUT_MS, "the bridge does not answer the sink");
        m_sink.status_at_us = 0;
    }

    // Returns whether any bytes came in that time.
    bool readBridge(int timeoutMs) {
        pollfd line{m_line, POLLIN, 0};
        if (poll(&line, 1, timeoutMs) <= 0)
            return false;
        uint8_t bytes[512];
        ssize_t size = read(m_line, bytes, sizeof bytes);
        NS_ABORT_IF(size <= 0);
        m_input.insert(m_input.end(), bytes, bytes + size);
        return true;
    }

    void pause(const std::string &slot) {
        std::cout << R"({"slot": )" << slot << R"(, "at_s": )" << Now().GetSeconds() << "}" << std::endl;
        for (std::string line, command; std::getline(std::cin, line);) {
            std::istringstream words(line);
            words >> command;
            if (size_t sensor; command == "reboot" && words >> sensor) {
                m_sensors.at(sensor).restart(MilliSeconds(300));
            } else if (double offS; (command == "reset" || command == "cut") && words >> offS) {
                m_bridgeKeepsTime = command == "reset";
                Simulator::Schedule(MicroSeconds(m_sink.sweep.slot_us / 2), [this, offS] { restart(Seconds(offS)); });
            } else if (double muteS; command == "mute" && words >> muteS) {
                m_muteUs = std::llround(muteS * 1e6);
            } else if (command == "usage") {
                for (const Sensor &each : m_sensors)
                    each.printUsage();
            } else {
                NS_ABORT_MSG_IF(command != "go", "unknown command: " << line);
                m_wanted.clear();
                for (size_t index, tag; words >> index >> tag;)
                    m_wanted[index] = tag;
                return;
            }
        }
        _exit(0);
    }

    int8_t m_fullDbm;
    std::deque<Sensor> &m_sensors;
    aoi_sink m_sink{};
    std::vector<aoi_entry> m_entries;
    aoi_sink_security m_security{};
    std::vector<aoi_sink_key> m_keys;
    bool m_bridgeKeepsTime = true;
    int64_t m_muteUs = 0;
    int m_silences = 0;
    int m_line = -1;
    std::string m_device;
    std::deque<uint8_t> m_input;
    std::map<size_t, size_t> m_wanted;
    std::optional<uint32_t> m_slot;
    Time m_slotAt;
    WallClock::time_point m_slotAtWall = WallClock::now();
};

// Each second, the gain from each sensor to the sink on each subchannel: floats, in dB.
void recordGains(const std::string &path, int seconds, const Air &air, const Sink &sink,
                 const std::deque<Sensor> &sensors) {
    std::ofstream file(path, std::ios::binary);
    for (int second = 0; second < seconds; second++) {
        Simulator::Schedule(Seconds(second + 0.5), [&] {
            for (const Sensor &sensor : sensors) {
                for (int subchannel = 0; subchannel < SUBCHANNELS; subchannel++) {
                    auto gainDb = static_cast<float>(air.gainDb(sensor.place(), sink.place(), subchannel));
                    file.write(reinterpret_cast<const char *>(&gainDb), sizeof gainDb);
                }
            }
        });
    }
    Simulator::Run();
}

} // namespace

int main(int argc, char **argv) {
    std::string cell = "ns3", levels = "8", keysPath, gainsPath;
    int count = 10, packetBytes = 100, subchannels = SUBCHANNELS, gainsS = 5000;
    double marginDb = 6, dopplerHz = 0.0005, wifiDuty = 0.3, clockPpm = 0, swingPpm = 0;
    double sinkPpm = NAN, stickyMarginDb = NAN;
    CommandLine options;
    options.AddValue("cell", "the cell's name; its sensors are s1, s2 and so on", cell);
    options.AddValue("sensors", "how many, evenly spaced out from the sink", count);
    options.AddValue("packet-bytes", "the library's header and the value", packetBytes);
    options.AddValue("subchannels", "on how many the sensors search, from channel 11 up", subchannels);
    options.AddValue("levels-dbm", "the radios' levels, rising, with commas between", levels);
    options.AddValue("margin-db", "the farthest sensor's, at full power and before fading", marginDb);
    options.AddValue("doppler-hz", "how fast the Rayleigh fading moves", dopplerHz);
    options.AddValue("wifi-duty", "the share of the time in which the interferer sends", wifiDuty);
    options.AddValue("clock-ppm", "how fast the sensors' clocks run, on average", clockPpm);
    options.AddValue("swing-ppm", "how far they swing either way, once a day", swingPpm);
    options.AddValue("sink-ppm", "how fast the sink's runs; by default it is as slow as theirs are fast", sinkPpm);
    options.AddValue("sticky-margin-db", "be sticky timers, with a target this far over the sensitivity",
                     stickyMarginDb);
    options.AddValue("keys", "a file with each sensor's key of 16 bytes, for link security", keysPath);
    options.AddValue("gains", "only record the gains, in this file", gainsPath);
    options.AddValue("gains-s", "for how long", gainsS);
    options.Parse(argc, argv);

    std::vector<int> levelsDbm;
    std::istringstream listed(levels);
    for (std::string level; std::getline(listed, level, ',');)
        levelsDbm.push_back(std::stoi(level));
    int fullDbm = levelsDbm.back();

    auto air = CreateObject<Air>(dopplerHz);
    int frameBytes = PREAMBLE_BYTES + PACKET_LINK_BYTES + packetBytes;
    double edgeDbm = sensitivityDbm(frameBytes), farthestM = rangeM(fullDbm - edgeDbm - marginDb);
    std::deque<Sensor> sensors;
    Sink sink(*air, Crystal{std::isnan(sinkPpm) ? -clockPpm : sinkPpm, 0}, fullDbm, sensors);
    std::ifstream keys(keysPath, std::ios::binary);
    for (int number = 1; number <= count; number++) {
        auto place = air->place(farthestM * number / count, 2.4 * number);
        SensorSettings settings{
            cell + "/s" + std::to_string(number), packetBytes, static_cast<uint8_t>(subchannels), levelsDbm, {}, {}};
        if (keys.is_open())
            keys.read(reinterpret_cast<char *>(settings.key.emplace().data()), AOI_KEY_SIZE);
        if (!std::isnan(stickyMarginDb))
            settings.stickyTargetDbm = edgeDbm + stickyMarginDb;
        sensors.emplace_back(*air, place, Crystal{clockPpm, swingPpm}, settings);
    }
    double wifiOverlap = wifiDuty > 0 ? wifiDuty + frameBytes * BYTE_US / 1e6 / WIFI_PERIOD_S : 0;
    std::cout << std::setprecision(12) << R"({"device": ")" << sink.device() << R"(", "sensitivity_dbm": )" << edgeDbm
              << R"(, "wifi_overlap": )" << wifiOverlap << "}" << std::endl;
    if (!gainsPath.empty()) {
        recordGains(gainsPath, gainsS, *air, sink, sensors);
        return 0;
    }

    if (wifiDuty > 0)
        air->addWifi(farthestM / 4, wifiDuty);
    sink.restart(Time(0));
    for (int index = 0; index < count; index++)
        sensors[index].restart(Seconds(0.37 * (index + 1))); // switched on one by one, in step with nothing
    Simulator::Run();
}
