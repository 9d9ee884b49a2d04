// What lies between the radios: path loss, fading on each subchannel, and a Wi-Fi network.
#pragma once

#include <ns3/jakes-propagation-loss-model.h>
#include <ns3/mobility-model.h>
#include <ns3/spectrum-channel.h>
#include <ns3/spectrum-propagation-loss-model.h>

#include <vector>

constexpr int SUBCHANNELS = 16;
constexpr int FIRST_CHANNEL = 11;
constexpr double WIFI_PERIOD_S = 0.0473; // from one burst to the next

// The received power at which ns-3's receiver loses half the frames of this size, preamble included.
double sensitivityDbm(int frameBytes);
// The distance at which the path alone loses this much.
double rangeM(double lossDb);

class Air : public ns3::SpectrumPropagationLossModel {
public:
    explicit Air(double dopplerHz);

    ns3::Ptr<ns3::SpectrumChannel> channel() const { return m_channel; }
    ns3::Ptr<ns3::MobilityModel> place(double distanceM, double bearing);
    double gainDb(ns3::Ptr<ns3::MobilityModel> a, ns3::Ptr<ns3::MobilityModel> b, int subchannel) const;
    void addWifi(double distanceM, double dutyCycle);

private:
    ns3::Ptr<ns3::SpectrumValue> DoCalcRxPowerSpectralDensity(ns3::Ptr<const ns3::SpectrumSignalParameters> signal,
                                                              ns3::Ptr<const ns3::MobilityModel> a,
                                                              ns3::Ptr<const ns3::MobilityModel> b) const override;

    ns3::Ptr<ns3::SpectrumChannel> m_channel;
    ns3::Ptr<ns3::PropagationLossModel> m_pathLoss;
    // One Jakes model fades all frequencies alike, so each subchannel has its own.
    std::vector<ns3::Ptr<ns3::JakesPropagationLossModel>> m_fading;
    std::vector<ns3::Ptr<ns3::MobilityModel>> m_places;
    ns3::Ptr<ns3::SpectrumPhy> m_wifi;
};
