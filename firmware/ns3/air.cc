#include "air.h"

#include <ns3/config.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/double.h>
#include <ns3/lr-wpan-error-model.h>
#include <ns3/lr-wpan-phy.h>
#include <ns3/lr-wpan-spectrum-value-helper.h>
#include <ns3/object-factory.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/single-model-spectrum-channel.h>
#include <ns3/waveform-generator.h>

#include <cmath>

using namespace ns3;

namespace {

// Indoors at 2.4 GHz: free space for the first metre, then the cube of the distance.
constexpr double FIRST_METRE_DB = 40;
constexpr double EXPONENT = 3;
// Wi-Fi's channel 6, at 15 dBm.
constexpr double WIFI_CENTRE_HZ = 2437e6;
constexpr double WIFI_WIDTH_HZ = 22e6;
constexpr double WIFI_W = 0.032;

Ptr<MobilityModel> placeAt(double distanceM, double bearing) {
    auto place = CreateObject<ConstantPositionMobilityModel>();
    place->SetPosition({distanceM * std::cos(bearing), distanceM * std::sin(bearing), 0});
    return place;
}

} // namespace

double sensitivityDbm(int frameBytes) {
    auto errors = CreateObject<LrWpanErrorModel>();
    double snrDb = -10;
    while (errors->GetChunkSuccessRate(std::pow(10, snrDb / 10), 8 * frameBytes) < 0.5)
        snrDb += 0.01;
    auto noise = LrWpanSpectrumValueHelper().CreateNoisePowerSpectralDensity(FIRST_CHANNEL);
    return 10 * std::log10(LrWpanSpectrumValueHelper::TotalAvgPower(noise, FIRST_CHANNEL)) + 30 + snrDb;
}

double rangeM(double lossDb) {
    return std::pow(10, (lossDb - FIRST_METRE_DB) / (10 * EXPONENT));
}

Air::Air(double dopplerHz)
    : m_channel(CreateObject<SingleModelSpectrumChannel>()),
      m_pathLoss(CreateObjectWithAttributes<LogDistancePropagationLossModel>(
          "Exponent", DoubleValue(EXPONENT), "ReferenceLoss", DoubleValue(FIRST_METRE_DB))) {
    Config::SetDefault("ns3::JakesProcess::DopplerFrequencyHz", DoubleValue(dopplerHz));
    for (int subchannel = 0; subchannel < SUBCHANNELS; subchannel++)
        m_fading.push_back(CreateObject<JakesPropagationLossModel>());
    m_channel->AddPropagationLossModel(m_pathLoss);
    m_channel->AddSpectrumPropagationLossModel(this);
    m_channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
}

Ptr<MobilityModel> Air::place(double distanceM, double bearing) {
    auto place = placeAt(distanceM, bearing);
    // A path's fading is drawn at its first use. Draw it now, so that every run of a seed meets the same.
    for (const auto &other : m_places)
        for (const auto &fading : m_fading)
            fading->CalcRxPower(0, place, other);
    m_places.push_back(place);
    return place;
}

double Air::gainDb(Ptr<MobilityModel> a, Ptr<MobilityModel> b, int subchannel) const {
    return m_fading[subchannel]->CalcRxPower(m_pathLoss->CalcRxPower(0, a, b), a, b);
}

void Air::addWifi(double distanceM, double dutyCycle) {
    auto density = LrWpanSpectrumValueHelper().CreateNoisePowerSpectralDensity(FIRST_CHANNEL);
    auto band = density->ConstBandsBegin();
    for (auto value = density->ValuesBegin(); value != density->ValuesEnd(); ++value, ++band)
        *value = std::abs(band->fc - WIFI_CENTRE_HZ) < WIFI_WIDTH_HZ / 2 ? WIFI_W / WIFI_WIDTH_HZ : 0;
    auto wifi = CreateObject<WaveformGenerator>();
    wifi->SetChannel(m_channel);
    wifi->SetMobility(placeAt(distanceM, 1));
    wifi->SetTxPowerSpectralDensity(density);
    wifi->SetPeriod(Seconds(WIFI_PERIOD_S));
    wifi->SetDutyCycle(dutyCycle);
    wifi->Start();
    m_wifi = wifi;
}

Ptr<SpectrumValue> Air::DoCalcRxPowerSpectralDensity(Ptr<const SpectrumSignalParameters> signal,
                                                     Ptr<const MobilityModel> a, Ptr<const MobilityModel> b) const {
    auto sender = DynamicCast<LrWpanPhy>(signal->txPhy);
    if (!sender)
        return signal->psd;
    const auto &fading = m_fading[sender->GetCurrentChannelNum() - FIRST_CHANNEL];
    double fadeDb = fading->CalcRxPower(0, ConstCast<MobilityModel>(a), ConstCast<MobilityModel>(b));
    return Create<SpectrumValue>(*signal->psd * std::pow(10, fadeDb / 10));
}
