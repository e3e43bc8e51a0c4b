#include "receiver.h"

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>
#include <SoapySDR/Logger.hpp>

#include "interference.h"
#include "propagation.h"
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
    : air_(air), options_(options), clock_(clock) {}

bool Receiver::start(std::optional<long long> time_ns, size_t count) {
  period_ = frontend.period(clock_);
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

Fading* Receiver::fading_of(const Burst& burst) {
  if (!burst.scattering.model) {
    return nullptr;
  }
  for (Fading& known : fadings_) {
    if (known.is_for(burst.scattering, burst.period)) {
      return &known;
    }
  }
  if (fadings_.size() == max_radios) {  // some are of radios that have left
    fadings_.clear();
  }
  return &fadings_.emplace_back(burst.scattering, burst.period);
}

int Receiver::read(Lock& held, std::vector<Sample>& out, size_t wanted, int& flags,
                   long long& time_ns, Wall::time_point deadline) {
  flags = 0;
  if (period_ != frontend.period(clock_)) {
    origin_ = next_time();
    since_origin_ = 0;
    period_ = frontend.period(clock_);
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

  const Window window{next_time() - options_.delay, period_, frontend.carrier(clock_)};
  const double gain = amplitude(frontend.gain);
  const double path = amplitude(options_.path_gain);
  std::vector<Arrival> arrivals;
  for (int index = 0; index < air_.slots_used(); ++index) {
    Slot& slot = air_.slot(index);
    if (&slot != &air_.own()) {
      collect(slot, window, count, gain * path, options_.scattering, arrivals);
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
  const bool spur = options_.lo_leakage && std::abs(lo_offset * period_) < 0.5 &&
                    !(frontend.removes_dc && lo_offset == 0);
  const int64_t position = position_;
  const double start = next_time();
  const Wander wander = clock_.wander;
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

  out.assign(count, 0);
  for (Arrival& arrival : arrivals) {
    arrival.burst.phase += options_.phase;
    add_arrival(arrival, window, fading_of(arrival.burst), out);
  }
  add_interference(options_, gain, start, window.period, out);
  add_wander(wander, -1, start, window.period, out);
  if (spur) {
    add_tone(lo_offset, amplitude(*options_.lo_leakage), window, out);
  }
  add_noise(options_.seed, position, static_cast<float>(gain * amplitude(options_.noise)), out);
  return static_cast<int>(count);
}

}  // namespace knoma::radio
