#include "receiver.h"

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>
#include <SoapySDR/Logger.hpp>

#include "interference.h"
#include "wander.h"

namespace knoma::radio {
namespace {

constexpr int64_t most_unread = 1 << 18;  // real time: a reader further behind overflows
constexpr double lockstep_buffer = 0.02;  // seconds that time may run ahead of a reader
// After a timeout, GNU Radio lets a source sleep up to 250 ms, which holds lock-step time. If that
// made the other radios time out too, they would keep each other waiting in turn.
constexpr auto lockstep_patience = std::chrono::milliseconds(400);
constexpr int64_t endless = std::numeric_limits<int64_t>::max();

}  // namespace

Receiver::Receiver(Air& air, const Options& options, const Oscillator& clock)
    : frontends(options.antennas.size()),
      air_(air),
      options_(options),
      clock_(clock),
      fadings_(options.antennas.size()) {}

bool Receiver::start(std::optional<long long> time_ns, size_t count) {
  period_ = frontends[0].period(clock_);
  if (time_ns) {
    origin_ = clock_.air_time(*time_ns);
    if (origin_ < air_.now() - period_) {
      return false;
    }
  } else {
    // On a whole sample of the device clock, and never before the clock was set.
    const double elapsed = std::max(0.0, air_.now() - clock_.set_at);
    origin_ = clock_.set_at + std::floor(elapsed / period_) * period_;
  }
  since_origin_ = 0;
  remaining_ = count ? static_cast<int64_t>(count) : endless;
  until_overflow_ = options_.overflow_every ? options_.overflow_every : endless;
  running_ = true;
  advance(0);
  return true;
}

void Receiver::stop() {
  running_ = false;
  air_.own().read_until = never;
  air_.changed();
}

int64_t Receiver::available() const {
  return running_ ? static_cast<int64_t>((air_.now() - guard_time - next_time()) / period_) : 0;
}

void Receiver::advance(int64_t samples) {
  since_origin_ += samples;
  position_ += samples;
  air_.own().read_until = next_time() + lockstep_buffer;
  air_.changed();
}

Fading* Receiver::fading_of(const Burst& burst, size_t channel) {
  if (!burst.scattering.model) {
    return nullptr;
  }
  std::vector<Fading>& fadings = fadings_[channel];
  for (Fading& known : fadings) {
    if (known.is_for(burst.scattering, burst.period)) {
      return &known;
    }
  }
  if (fadings.size() == max_radios) {  // some are of radios that have left
    fadings.clear();
  }
  const Placement& antenna = options_.antennas[channel].placement;
  return &fadings.emplace_back(burst.scattering, burst.period, antenna);
}

Receiver::Reception Receiver::gather(size_t channel, int64_t count) {
  const Frontend& frontend = frontends[channel];
  const Antenna& antenna = options_.antennas[channel];
  const Window window{next_time() - options_.delay, period_, frontend.carrier(clock_)};
  const double gain = amplitude(frontend.gain + antenna.gain);
  const double path = amplitude(options_.path_gain);
  std::vector<Arrival> arrivals;
  for (int index = 0; index < air_.slots_used(); ++index) {
    Slot& slot = air_.slot(index);
    if (&slot != &air_.own()) {
      if (antenna.fault == Fault::none) {
        collect(slot, window, count, gain * path, options_.scattering, arrivals);
      }
    } else if (options_.self_gain) {
      // The leak inside a radio takes no path, so undo the one that its bursts carry.
      const Window inside{next_time() + options_.delay, period_, window.carrier};
      const size_t before = arrivals.size();
      collect(slot, inside, count, gain * amplitude(*options_.self_gain) / path, std::nullopt,
              arrivals);
      for (size_t k = before; k < arrivals.size(); ++k) {
        arrivals[k].burst.start -= 2 * options_.delay;
        arrivals[k].burst.delay = -options_.delay;
        arrivals[k].burst.phase = -options_.phase;
      }
    }
  }
  const double lo_offset = -frontend.shift * clock_.speed;
  const bool spur = std::abs(lo_offset * period_) < 0.5 && !(frontend.removes_dc && lo_offset == 0);
  return {channel,
          position_,
          next_time(),
          window,
          gain,
          clock_.wander,
          spur ? std::optional(lo_offset) : std::nullopt,
          std::move(arrivals)};
}

void Receiver::render(Reception& reception, std::vector<Sample>& out) {
  const Antenna& antenna = options_.antennas[reception.channel];
  const Window& window = reception.window;
  if (antenna.fault == Fault::dead) {
    return;
  }
  for (Arrival& arrival : reception.arrivals) {
    Burst& burst = arrival.burst;
    Fading* fading = fading_of(burst, reception.channel);
    const double turned = fading ? 0 : antenna.placement.phase(burst.scattering.seed);
    burst.phase += options_.phase + antenna.phase + 2 * M_PI * turned;
    add_arrival(arrival, window, fading, out);
  }
  if (antenna.fault == Fault::none) {
    const auto gain = std::polar(reception.gain, antenna.phase);
    add_interference(options_, antenna.placement, gain, reception.start, window.period, out);
  }
  add_wander(reception.wander, -1, reception.start, window.period, out);
  if (reception.spur && options_.lo_leakage) {
    add_tone(*reception.spur, amplitude(*options_.lo_leakage), window, out);
  }
  const auto rms = static_cast<float>(reception.gain * amplitude(antenna.noise));
  add_noise(nth_seed(options_.seed, antenna.placement.index), reception.position, rms, out);
}

int Receiver::read(Lock& held, const std::vector<size_t>& channels,
                   std::vector<std::vector<Sample>>& out, size_t wanted, int& flags,
                   long long& time_ns, Wall::time_point deadline) {
  flags = 0;
  if (period_ != frontends[0].period(clock_)) {
    origin_ = next_time();
    since_origin_ = 0;
    period_ = frontends[0].period(clock_);
  }
  if (!options_.lockstep && available() > most_unread) {
    to_drop_ = std::max(to_drop_, available());
  }
  if (running_ && to_drop_) {
    advance(to_drop_);
    to_drop_ = 0;
    SoapySDR::log(SOAPY_SDR_SSI, "O");
    return SOAPY_SDR_OVERFLOW;
  }

  const auto most = std::min(
      {static_cast<int64_t>(std::min(wanted, packet_samples)), remaining_, until_overflow_});
  // Small reads cost CPU downstream, but lock-step time may be waiting for these very samples.
  const int64_t least =
      options_.lockstep ? 1 : std::min(most, static_cast<int64_t>(0.001 / period_));
  if (options_.lockstep && running_ && deadline > Wall::now()) {
    deadline = std::max(deadline, last_read_ + lockstep_patience);
  }
  if (!air_.wait(deadline, [&] { return running_ && available() >= least; })) {
    return SOAPY_SDR_TIMEOUT;
  }
  last_read_ = Wall::now();
  const int64_t count = std::min(most, available());

  std::vector<Reception> receptions;
  receptions.reserve(channels.size());
  for (const size_t channel : channels) {
    receptions.push_back(gather(channel, count));
  }
  time_ns = clock_.device_ns(next_time());
  flags = SOAPY_SDR_HAS_TIME;
  advance(count);
  until_overflow_ -= count;
  if (until_overflow_ == 0) {
    until_overflow_ = options_.overflow_every;
    overflow(options_.overflow_samples);
  }
  remaining_ -= count;
  if (remaining_ == 0) {
    flags |= SOAPY_SDR_END_BURST;
    stop();
  }
  held.unlock();

  out.resize(channels.size());
  for (size_t row = 0; row < out.size(); ++row) {
    out[row].assign(count, 0);
    render(receptions[row], out[row]);
  }
  return static_cast<int>(count);
}

}  // namespace knoma::radio
