#include "board.h"

#include <ns3/lr-wpan-error-model.h>
#include <ns3/lr-wpan-spectrum-value-helper.h>
#include <ns3/packet.h>

#include <algorithm>
#include <cmath>

using namespace ns3;

namespace {

Board *running; // makecontext cannot pass a pointer

Board &boardOf(void *board) {
    return *static_cast<Board *>(board);
}

} // namespace

double Crystal::aheadUs(Time at) const {
    constexpr double RADIANS_PER_S = 2 * M_PI / 86400;
    double seconds = at.GetNanoSeconds() / 1e9;
    return meanPpm * seconds + swingPpm * (1 - std::cos(RADIANS_PER_S * seconds)) / RADIANS_PER_S;
}

Board::Board(const Air &air, Ptr<MobilityModel> place, Crystal crystal, int linkBytes)
    : m_crystal(crystal), m_linkBytes(linkBytes), m_phy(CreateObject<LrWpanPhy>()) {
    m_phy->SetMobility(place);
    m_phy->SetErrorModel(CreateObject<LrWpanErrorModel>());
    m_phy->SetChannel(air.channel());
    air.channel()->AddRx(m_phy);
    m_phy->SetPdDataIndicationCallback(MakeCallback(&Board::onFrame, this));
    m_phy->TraceConnectWithoutContext("TrxState", MakeCallback(&Board::onState, this));
    m_phy->TraceConnectWithoutContext("PhyRxBegin", MakeCallback(&Board::onFrameBegun, this));

    m_port.board = this;
    m_port.clock_us = [](void *board) { return boardOf(board).clockUs(); };
    m_port.sleep_until = [](void *board, auto... rest) { boardOf(board).sleepUntil(rest...); };
    m_port.set_subchannel = [](void *board, auto... rest) { boardOf(board).setSubchannel(rest...); };
    m_port.set_power = [](void *board, auto... rest) { return boardOf(board).setPower(rest...); };
    m_port.send = [](void *board, auto... rest) { boardOf(board).send(rest...); };
    m_port.receive = [](void *board, auto... rest) { return boardOf(board).receive(rest...); };
}

void Board::restart(Time off) {
    m_awaitingRadio = false;
    m_asleep = true;
    m_phy->PlmeSetTRXStateRequest(IEEE_802_15_4_PHY_FORCE_TRX_OFF);
    m_bootedAt = Now() + off;
    void (*boot)() = [] { running->program(); };
    getcontext(&m_program);
    m_program.uc_stack = {m_stack.data(), 0, m_stack.size()};
    makecontext(&m_program, boot, 0);
    resumeAfter(off);
}

double Board::clockUsAt(Time at) const {
    return (at - m_bootedAt).GetNanoSeconds() / 1e3 + m_crystal.aheadUs(at) - m_crystal.aheadUs(m_bootedAt);
}

void Board::sleepUntil(int64_t atUs) {
    m_phy->PlmeSetTRXStateRequest(IEEE_802_15_4_PHY_FORCE_TRX_OFF);
    if (atUs > clockUs()) {
        m_asleep = true;
        resumeAfter(delayTo(atUs));
        suspend();
    }
}

void Board::setSubchannel(uint8_t subchannel) {
    LrWpanPhyPibAttributes attributes{};
    attributes.phyCurrentChannel = FIRST_CHANNEL + subchannel;
    m_phy->PlmeSetTRXStateRequest(IEEE_802_15_4_PHY_FORCE_TRX_OFF);
    m_phy->PlmeSetAttributeRequest(phyCurrentChannel, &attributes);
    // The radio's noise covers one channel alone.
    m_phy->SetNoisePowerSpectralDensity(
        LrWpanSpectrumValueHelper().CreateNoisePowerSpectralDensity(attributes.phyCurrentChannel));
    m_frame.reset();
}

int8_t Board::setPower(int8_t dbm) {
    m_dbm = std::clamp<int>(dbm, -32, 31); // ns-3 keeps six bits
    LrWpanPhyPibAttributes attributes{};
    attributes.phyTransmitPower = m_dbm & 0x3F;
    m_phy->PlmeSetAttributeRequest(phyTransmitPower, &attributes);
    return m_dbm;
}

void Board::send(const uint8_t *header, size_t headerSize, const uint8_t *body, size_t bodySize) {
    // The link layer's bytes only take their time on the air. The first of them says how many they are.
    std::vector<uint8_t> frame(m_linkBytes, m_linkBytes);
    frame.insert(frame.end(), header, header + headerSize);
    frame.insert(frame.end(), body, body + bodySize);
    m_usage.frames++;
    m_usage.wakings += m_asleep;
    m_asleep = false;
    m_phy->PlmeSetTRXStateRequest(IEEE_802_15_4_PHY_TX_ON);
    while (m_state != IEEE_802_15_4_PHY_TX_ON)
        awaitRadio();
    m_phy->PdDataRequest(frame.size(), Create<Packet>(frame.data(), frame.size()));
    while (m_state == IEEE_802_15_4_PHY_BUSY_TX)
        awaitRadio();
}

size_t Board::receive(uint8_t *frame, size_t capacity, int64_t untilUs, int8_t *rssiDbm) {
    m_phy->PlmeSetTRXStateRequest(IEEE_802_15_4_PHY_RX_ON);
    while (m_state != IEEE_802_15_4_PHY_RX_ON && m_state != IEEE_802_15_4_PHY_BUSY_RX)
        awaitRadio();
    while (!m_frame && (clockUs() < untilUs || m_state == IEEE_802_15_4_PHY_BUSY_RX)) {
        if (clockUs() < untilUs)
            resumeAfter(delayTo(untilUs));
        awaitRadio();
    }
    bool fits = m_frame && m_frame->size() <= capacity;
    size_t size = fits ? std::copy(m_frame->begin(), m_frame->end(), frame) - frame : 0;
    *rssiDbm = static_cast<int8_t>(std::lround(m_rssiDbm));
    m_frame.reset();
    return size;
}

Time Board::delayTo(int64_t atUs) const {
    Time at = Now();
    for (int step = 0; step < 4; step++) // each leaves only the clock's own error of what was left
        at += NanoSeconds(std::llround((atUs - clockUsAt(at)) * 1e3));
    return at + NanoSeconds(2) - Now(); // never too short
}

void Board::resumeAfter(Time delay) {
    m_resumption.Cancel();
    m_resumption = Simulator::Schedule(delay, [this] {
        running = this;
        m_awaitingRadio = false;
        swapcontext(&m_simulator, &m_program);
    });
}

void Board::suspend() {
    swapcontext(&m_program, &m_simulator);
}

void Board::awaitRadio() {
    m_awaitingRadio = true;
    suspend();
}

void Board::onState(Time at, LrWpanPhyEnumeration from, LrWpanPhyEnumeration to) {
    if (from == IEEE_802_15_4_PHY_BUSY_TX)
        m_usage.sendingS[m_dbm] += (at - m_stateSince).GetSeconds();
    else if (from != IEEE_802_15_4_PHY_TRX_OFF)
        m_usage.listeningS += (at - m_stateSince).GetSeconds();
    m_state = to;
    m_stateSince = at;
    if (m_awaitingRadio)
        resumeAfter(Time(0));
}

void Board::onFrameBegun(Ptr<const Packet>) {
    m_rssiDbm = m_phy->GetCurrentSignalPsd();
}

void Board::onFrame(uint32_t size, Ptr<Packet> frame, uint8_t) {
    std::vector<uint8_t> bytes(size);
    frame->CopyData(bytes.data(), size);
    m_frame.emplace(bytes.begin() + bytes[0], bytes.end());
}
