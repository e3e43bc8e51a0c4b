// The virtual radio as SoapySDR sees it.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <memory>
#include <set>
#include <stdexcept>

#include "pacer.h"
#include "receiver.h"
#include "transmitter.h"

namespace knoma::radio {
namespace {

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using Names = std::vector<std::string>;

constexpr const char* driver = "knoma_virtual";
constexpr double max_gain = 90;
constexpr double max_frequency = 6e9;
constexpr double max_shift = 50e6;

struct Stream {
  int direction;
  bool floats;
  std::vector<size_t> channels;
  std::vector<std::vector<Sample>> received;
  std::vector<int16_t> to_send;
};

Stream& unwrap(SoapySDR::Stream* stream) { return *reinterpret_cast<Stream*>(stream); }

Wall::time_point after(long microseconds) {
  return Wall::now() + std::chrono::microseconds(microseconds);
}

// Like UHD, take the nearest setting that the radio has.
double nearest(const char* what, double value, double low, double high) {
  if (std::isnan(value)) {
    throw std::invalid_argument(std::string("knoma_virtual: the ") + what + " is NaN");
  }
  return std::clamp(value, low, high);
}

class Radio : public SoapySDR::Device {
 public:
  explicit Radio(const Kwargs& args) : options_(args), air_(options_.air, options_.lockstep) {
    const Lock held(air_);
    clock_ = {1 + options_.ppm * 1e-6,
              air_.now(),
              std::llround(options_.clock * 1e9),
              {options_.linewidth, options_.drift, air_.now(), options_.seed}};
    if (options_.lockstep) {
      // Until it starts a stream, nobody knows what a radio is for.
      pacer_ =
          std::make_unique<Pacer>(air_, options_, rx_, [this] { return sends_ || !rx_.running(); });
    }
  }

  std::string getDriverKey() const override { return driver; }
  std::string getHardwareKey() const override { return "virtual radio"; }
  size_t getNumChannels(int) const override { return options_.antennas.size(); }
  bool getFullDuplex(int, size_t) const override { return true; }

  Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32, SOAPY_SDR_CS16}; }
  std::string getNativeStreamFormat(int, size_t, double& scale) const override {
    scale = full_scale;
    return SOAPY_SDR_CS16;
  }
  size_t getStreamMTU(SoapySDR::Stream*) const override { return Receiver::packet_samples; }

  SoapySDR::Stream* setupStream(int direction, const std::string& format,
                                const std::vector<size_t>& channels, const Kwargs&) override {
    if (format != SOAPY_SDR_CF32 && format != SOAPY_SDR_CS16) {
      throw std::invalid_argument("knoma_virtual: use fc32 or sc16 samples, not " + format);
    }
    const auto chosen = channels.empty() ? std::vector<size_t>{0} : channels;
    const Lock held(air_);
    check_channels(direction, chosen);
    open_channels_.at(direction) += chosen.size();
    sends_ = sends_ || direction == SOAPY_SDR_TX;
    auto* stream = new Stream{direction, format == SOAPY_SDR_CF32, chosen, {}, {}};
    return reinterpret_cast<SoapySDR::Stream*>(stream);
  }

  void closeStream(SoapySDR::Stream* stream) override {
    deactivateStream(stream, 0, 0);
    const Lock held(air_);
    open_channels_.at(unwrap(stream).direction) -= unwrap(stream).channels.size();
    delete &unwrap(stream);
  }

  int activateStream(SoapySDR::Stream* handle, int flags, long long ns, size_t count) override {
    const Stream& stream = unwrap(handle);
    if (stream.direction == SOAPY_SDR_TX) {
      return 0;
    }
    const Lock held = lock();
    const auto time = (flags & SOAPY_SDR_HAS_TIME) ? std::optional(ns) : std::nullopt;
    if (options_.through_uhd && stream.channels.size() > 1 && !time) {
      throw std::runtime_error(
          "knoma_virtual: as on a USRP, several channels cannot stream now, since they would not "
          "be aligned; give the stream command a time");
    }
    return rx_.start(time, count) ? 0 : SOAPY_SDR_TIME_ERROR;
  }

  int deactivateStream(SoapySDR::Stream* stream, int, long long) override {
    const Lock held(air_);
    unwrap(stream).direction == SOAPY_SDR_RX ? rx_.stop() : tx_.end_burst();
    return 0;
  }

  int readStream(SoapySDR::Stream* handle, void* const* buffers, size_t wanted, int& flags,
                 long long& ns, long timeout) override {
    Stream& stream = unwrap(handle);
    Lock held = lock();
    const int count =
        rx_.read(held, stream.channels, stream.received, wanted, flags, ns, after(timeout));
    for (size_t row = 0; count > 0 && row < stream.channels.size(); ++row) {
      const auto* values = reinterpret_cast<const float*>(stream.received[row].data());
      for (int n = 0; n < 2 * count; ++n) {
        const int16_t value = quantise(values[n]);
        if (stream.floats) {
          static_cast<float*>(buffers[row])[n] = static_cast<float>(value * (1 / full_scale));
        } else {
          static_cast<int16_t*>(buffers[row])[n] = value;
        }
      }
    }
    return count;
  }

  int writeStream(SoapySDR::Stream* handle, const void* const* buffers, size_t count, int& flags,
                  long long ns, long timeout) override {
    Stream& stream = unwrap(handle);
    const auto* iq = static_cast<const int16_t*>(buffers[0]);
    if (stream.floats) {
      const auto* values = static_cast<const float*>(buffers[0]);
      stream.to_send.resize(2 * count);
      std::transform(values, values + 2 * count, stream.to_send.begin(), quantise);
      iq = stream.to_send.data();
    }
    const Lock held = lock();
    return tx_.write(iq, count, flags, ns, after(timeout));
  }

  int readStreamStatus(SoapySDR::Stream* stream, size_t& mask, int& flags, long long& ns,
                       long timeout) override {
    if (unwrap(stream).direction != SOAPY_SDR_TX) {
      return SOAPY_SDR_NOT_SUPPORTED;
    }
    mask = 1;
    int code = SOAPY_SDR_TIMEOUT;
    const Lock held(air_);
    air_.wait(after(timeout), [&] { return (code = tx_.status(flags, ns)) != SOAPY_SDR_TIMEOUT; });
    return code;
  }

  // The names of a USRP's ports, so that a flowgraph for one runs unchanged. All act alike.
  Names listAntennas(int direction, size_t) const override {
    return direction == SOAPY_SDR_RX ? Names{"RX2", "TX/RX", "RX"} : Names{"TX/RX", "TX"};
  }
  void setAntenna(int direction, size_t channel, const std::string& name) override {
    const Lock held(air_);
    side(direction, channel).port = name;
  }
  std::string getAntenna(int direction, size_t channel) const override {
    const std::string port = get(direction, channel).port;
    return port.empty() ? listAntennas(direction, channel).front() : port;
  }

  bool hasDCOffsetMode(int direction, size_t) const override { return direction == SOAPY_SDR_RX; }
  void setDCOffsetMode(int, size_t channel, bool automatic) override {
    const Lock held(air_);
    side(SOAPY_SDR_RX, channel).removes_dc = automatic;
  }
  bool getDCOffsetMode(int direction, size_t channel) const override {
    return get(direction, channel).removes_dc;
  }

  Names listGains(int, size_t) const override { return {"PGA"}; }
  Range getGainRange(int, size_t, const std::string&) const override { return {0, max_gain}; }
  void setGain(int direction, size_t channel, const std::string&, double gain) override {
    set(direction, channel, &Frontend::gain, nearest("gain", gain, 0, max_gain));
  }
  double getGain(int direction, size_t channel, const std::string&) const override {
    return get(direction, channel).gain;
  }

  Names listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
  RangeList getFrequencyRange(int, size_t, const std::string& name) const override {
    return {name == "BB" ? Range(-max_shift, max_shift) : Range(0, max_frequency)};
  }
  void setFrequency(int direction, size_t channel, const std::string& name, double hz,
                    const Kwargs&) override {
    if (name == "BB") {
      const double shift = nearest("frequency", hz, -max_shift, max_shift);
      set(direction, channel, &Frontend::shift, shift_sign(direction) * shift);
    } else {
      set_all(direction, &Frontend::lo, nearest("frequency", hz, 0, max_frequency));
    }
  }
  double getFrequency(int direction, size_t channel, const std::string& name) const override {
    return name == "BB" ? shift_sign(direction) * get(direction, channel).shift
                        : get(direction, channel).lo;
  }

  RangeList getSampleRateRange(int, size_t) const override { return {{min_rate, max_rate}}; }
  void setSampleRate(int direction, size_t, double rate) override {
    set_all(direction, &Frontend::rate, nearest("sample rate", rate, min_rate, max_rate));
  }
  double getSampleRate(int direction, size_t channel) const override {
    return get(direction, channel).rate;
  }

  RangeList getBandwidthRange(int, size_t) const override { return {{0, 2 * max_shift}}; }
  void setBandwidth(int direction, size_t channel, double hz) override {
    set(direction, channel, &Frontend::bandwidth, hz);
  }
  double getBandwidth(int direction, size_t channel) const override {
    // UHD holds an LO offset within the analogue bandwidth, so it is wide unless set.
    const double hz = get(direction, channel).bandwidth;
    return hz > 0 ? hz : 2 * max_shift;
  }

  double getMasterClockRate() const override { return 1e9; }
  Names listClockSources() const override { return {"internal", "external"}; }
  void setClockSource(const std::string& source) override {
    const Lock held = lock();
    clock_source_ = source;
    const double now = air_.now();
    clock_.set(now, clock_.device_ns(now));
    clock_.speed = source == "internal" ? 1 + options_.ppm * 1e-6 : 1;
    clock_.wander.drift = source == "internal" ? options_.drift : 0;
  }
  std::string getClockSource() const override {
    const Lock held(air_);
    return clock_source_;
  }
  Names listTimeSources() const override { return {"internal", "external"}; }

  bool hasHardwareTime(const std::string& what) const override {
    return what.empty() || what == "PPS";
  }
  // A pulse comes at every whole second of air time.
  long long getHardwareTime(const std::string& what) const override {
    const Lock held = lock();
    if (what != "PPS") {
      return clock_.device_ns(air_.now());
    }
    // UHD polls until this changes, which it would not while lock-step time stands still.
    return clock_.device_ns(std::floor(air_.now())) + (options_.lockstep && ++polls_ % 2);
  }
  void setHardwareTime(long long ns, const std::string& what) override {
    const Lock held = lock();
    if (what == "PPS") {
      // UHD then sleeps for a second, in which lock-step time need not reach the next pulse.
      const double pulse = std::floor(air_.now()) + (options_.lockstep ? 0 : 1);
      next_clock_ = Oscillator{clock_.speed, pulse, ns, clock_.wander};
    } else if (what.empty()) {
      clock_.set(air_.now(), ns);
    }
  }

  SoapySDR::ArgInfoList getSettingInfo() const override {
    SoapySDR::ArgInfo overflow;
    overflow.key = "overflow";
    overflow.type = SoapySDR::ArgInfo::INT;
    overflow.description = "Lose this many received samples now";
    return {overflow};
  }
  void writeSetting(const std::string& key, const std::string& value) override {
    if (key != "overflow") {
      throw std::invalid_argument("knoma_virtual: the only setting is overflow, not " + key);
    }
    const Lock held(air_);
    rx_.overflow(static_cast<int64_t>(parse_number(key, value, 1, 1e9)));
  }

 private:
  // The lock, with the clock brought up to date.
  Lock lock() const {
    Lock held(air_);
    if (next_clock_ && air_.now() >= next_clock_->set_at) {
      clock_ = *next_clock_;
      next_clock_.reset();
    }
    return held;
  }

  void check_channel(size_t channel) const {
    if (channel >= options_.antennas.size()) {
      throw std::invalid_argument("knoma_virtual: there is no channel " + std::to_string(channel) +
                                  " with antennas=" + std::to_string(options_.antennas.size()) +
                                  "; raise that device argument, up to " +
                                  std::to_string(max_antennas));
    }
  }
  // Of a new stream. It needs the lock held.
  void check_channels(int direction, const std::vector<size_t>& channels) const {
    for (const size_t channel : channels) {
      check_channel(channel);
    }
    if (std::set(channels.begin(), channels.end()).size() < channels.size()) {
      throw std::invalid_argument("knoma_virtual: a channel is named twice");
    }
    if (direction == SOAPY_SDR_TX && channels[0] != 0) {
      throw std::invalid_argument("knoma_virtual: only channel 0 radiates; name it first");
    }
    if (direction == SOAPY_SDR_RX && options_.antennas.size() > 1 && open_channels_.at(direction)) {
      throw std::invalid_argument("knoma_virtual: open all receive channels in one source");
    }
    const size_t chains = open_channels_[0] + open_channels_[1] + channels.size();
    if (options_.through_uhd && options_.antennas.size() == 2 && chains == 3) {
      throw std::runtime_error(
          "knoma_virtual: as on a B210, two channels one way and one the other are not possible; "
          "open two each way, and send zeros on the second");
    }
  }

  // It needs the lock held.
  Frontend& side(int direction, size_t channel) const {
    check_channel(channel);
    if (direction == SOAPY_SDR_RX) {
      return rx_.frontends[channel];
    }
    return channel == 0 ? tx_.frontend : mute_frontends_[channel - 1];
  }
  Frontend get(int direction, size_t channel) const {
    const Lock held(air_);
    return side(direction, channel);
  }
  using Field = double Frontend::*;
  void set(int direction, size_t channel, Field field, double value) {
    const Lock held(air_);
    side(direction, channel).*field = value;
    // UHD's sink makes its stream in its own thread, perhaps after the source has started.
    sends_ = sends_ || direction == SOAPY_SDR_TX;
  }
  // For what the channels share, as a B210's do.
  void set_all(int direction, Field field, double value) {
    for (size_t channel = 0; channel < options_.antennas.size(); ++channel) {
      set(direction, channel, field, value);
    }
  }
  // UHD subtracts a receiver's digital shift from the LO, and SoapySDR adds it.
  double shift_sign(int direction) const {
    return options_.through_uhd && direction == SOAPY_SDR_RX ? -1 : 1;
  }

  const Options options_;
  mutable Air air_;
  mutable Oscillator clock_;
  mutable std::optional<Oscillator> next_clock_;
  mutable uint64_t polls_ = 0;
  mutable Receiver rx_{air_, options_, clock_};
  mutable Transmitter tx_{air_, options_, clock_};
  mutable std::array<Frontend, max_antennas - 1> mute_frontends_;  // the other transmit channels
  bool sends_ = false;
  std::array<size_t, 2> open_channels_{};  // by direction
  std::string clock_source_ = "internal";
  std::unique_ptr<Pacer> pacer_;  // last, since its thread uses the rest
};

// Found only by name. UHD and SoapySDR open one device for each distinct result, so a source and
// a sink with the same arguments are one radio.
SoapySDR::KwargsList find(const Kwargs& args) {
  const auto named = args.find("driver");
  if (named == args.end() || named->second != driver) {
    return {};
  }
  return {args};
}

SoapySDR::Device* make(const Kwargs& args) { return new Radio(args); }

const SoapySDR::Registry registration(driver, find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
}  // namespace knoma::radio
