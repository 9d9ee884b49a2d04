// A port of the library to ns-3: a microcontroller with a crystal that drifts, and an lr-wpan radio.
// Its program blocks as it would on a real board, so it runs on a stack of its own.
#pragma once

#include "air.h"
#include "aoi_port.h"

#include <ns3/lr-wpan-phy.h>
#include <ns3/nstime.h>
#include <ns3/simulator.h>

#include <map>
#include <optional>
#include <ucontext.h>
#include <vector>

constexpr int PREAMBLE_BYTES = 6; // with the start of frame and the length
constexpr int BYTE_US = 32;

// What the radio did, by ns-3's own account of its states.
struct Usage {
    std::map<int, double> sendingS; // by level in dBm
    double listeningS = 0;          // on, and not sending
    int wakings = 0;
    int frames = 0; // sent
};

// A clock's error. It swings about its mean once a day, as with temperature.
struct Crystal {
    double meanPpm, swingPpm;

    // How far ahead of true time the clock is, if it was right at time 0.
    double aheadUs(ns3::Time at) const;
};

class Board {
public:
    // `linkBytes` is what the link layer adds to each frame that this board sends.
    Board(const Air &air, ns3::Ptr<ns3::MobilityModel> place, Crystal crystal, int linkBytes);
    Board(const Board &) = delete;
    virtual ~Board() = default;

    // Cuts the power, and starts the program afresh after `off`.
    void restart(ns3::Time off);
    ns3::Ptr<ns3::MobilityModel> place() const { return m_phy->GetMobility(); }
    const Usage &usage() const { return m_usage; }

protected:
    virtual void program() = 0; // never returns
    virtual void sleepUntil(int64_t atUs);
    virtual size_t receive(uint8_t *frame, size_t capacity, int64_t untilUs, int8_t *rssiDbm);
    double rssiDbm() const { return m_rssiDbm; } // of the last frame

    aoi_port m_port{};

private:
    int64_t clockUs() const { return static_cast<int64_t>(clockUsAt(ns3::Now())); }
    double clockUsAt(ns3::Time at) const;
    void setSubchannel(uint8_t subchannel);
    int8_t setPower(int8_t dbm);
    void send(const uint8_t *header, size_t headerSize, const uint8_t *body, size_t bodySize);

    ns3::Time delayTo(int64_t atUs) const;
    void resumeAfter(ns3::Time delay);
    void suspend();
    void awaitRadio();
    void onState(ns3::Time at, ns3::LrWpanPhyEnumeration from, ns3::LrWpanPhyEnumeration to);
    void onFrameBegun(ns3::Ptr<const ns3::Packet> frame);
    void onFrame(uint32_t size, ns3::Ptr<ns3::Packet> frame, uint8_t quality);

    const Crystal m_crystal;
    const int m_linkBytes;
    ns3::Ptr<ns3::LrWpanPhy> m_phy;
    ns3::LrWpanPhyEnumeration m_state = ns3::IEEE_802_15_4_PHY_TRX_OFF;
    ns3::Time m_stateSince, m_bootedAt;
    int m_dbm = 0;
    double m_rssiDbm = 0;
    std::optional<std::vector<uint8_t>> m_frame;
    bool m_asleep = true, m_awaitingRadio = false;
    Usage m_usage;

    ns3::EventId m_resumption;
    ucontext_t m_program{}, m_simulator{};
    std::vector<char> m_stack = std::vector<char>(256 << 10);
};
