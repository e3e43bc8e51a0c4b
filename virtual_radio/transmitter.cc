#include "transmitter.h"

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>
#include <SoapySDR/Logger.hpp>

#include <atomic>

namespace knoma::radio {
namespace {

// What may wait to be sent. The rest of each ring is the past, which receivers still read.
constexpr int64_t buffer_samples = 1 << 17;
constexpr int64_t buffer_bursts = 256;
constexpr size_t max_events = 1000;
constexpr double realtime_latency = 0.01;  // an untimed stream's head start on the clock

}  // namespace

int64_t Transmitter::room() {
  Slot& slot = air_.own();
  const double now = air_.now();
  int64_t free = buffer_samples;
  for (int64_t back = 1; back <= slot.num_bursts; ++back) {
    const Burst& burst = slot.burst(slot.num_bursts - back);
    if (burst.end() <= now) {
      break;
    }
    if (back == buffer_bursts) {
      return -buffer_samples;
    }
    free -= burst.count - static_cast<int64_t>(std::max(0.0, now - burst.start) / burst.period);
  }
  return free;
}

int Transmitter::write(const int16_t* iq, size_t count, int flags, long long ns,
                       Wall::time_point deadline) {
  auto taken = static_cast<int64_t>(count);
  if (state_ != State::dropping && taken > 0) {
    if (air_.wait(deadline, [&] { return room() >= std::min(taken, buffer_samples / 8); })) {
      taken = std::min(taken, room());
    } else if (state_ == State::idle && room() > -buffer_bursts) {
      taken = 1;  // gr-soapy's sink discards a burst whose first write times out
    } else {
      return SOAPY_SDR_TIMEOUT;
    }
    const double now = air_.now();
    const double slack = frontend.period(clock_) / 2;
    const double busy_until = air_.own().sent_until();
    double start = busy_until;
    // As on a USRP, only a burst's first time counts.
    if (state_ == State::idle && (flags & SOAPY_SDR_HAS_TIME)) {
      start = clock_.air_time(ns);
      state_ = start + slack < std::max(now, busy_until) ? State::dropping : State::sending;
    } else {
      if (busy_until < now) {
        if (state_ == State::sending) {
          report(busy_until, SOAPY_SDR_UNDERFLOW);
          SoapySDR::log(SOAPY_SDR_SSI, "U");
        }
        start = now + (options_.lockstep ? 0 : realtime_latency);
      }
      state_ = State::sending;
    }
    if (state_ == State::sending) {
      append(iq, taken, start);
    } else {
      report(now, SOAPY_SDR_TIME_ERROR);
      SoapySDR::log(SOAPY_SDR_SSI, "L");
    }
  }
  if ((flags & SOAPY_SDR_END_BURST) && taken == static_cast<int64_t>(count)) {
    end_burst();
  }
  return static_cast<int>(taken);
}

void Transmitter::append(const int16_t* iq, int64_t count, double start) {
  Slot& slot = air_.own();
  const Burst next{start,
                   frontend.period(clock_),
                   frontend.carrier(clock_),
                   options_.delay,
                   amplitude(frontend.gain + options_.path_gain),
                   options_.phase,
                   options_.scattering,
                   clock_.wander,
                   slot.num_samples,
                   count};
  for (int64_t n = 0; n < count; ++n) {
    slot.samples[static_cast<uint64_t>(next.first + n) % ring_samples] = {iq[2 * n], iq[2 * n + 1]};
  }
  slot.num_samples += count;

  Burst* last = slot.num_bursts ? &slot.burst(slot.num_bursts - 1) : nullptr;
  const bool continues = last && last->end() == start && last->period == next.period &&
                         last->carrier == next.carrier && last->amplitude == next.amplitude &&
                         last->delay == next.delay && last->phase == next.phase &&
                         last->scattering == next.scattering && last->wander == next.wander &&
                         last->first + last->count == next.first;
  slot.burst(slot.num_bursts) = next;
  std::atomic_signal_fence(std::memory_order_release);  // the process may be killed at any point
  if (continues) {
    last->count += count;
  } else {
    ++slot.num_bursts;
  }
  air_.changed();
}

void Transmitter::end_burst() {
  if (state_ == State::sending) {
    report(air_.own().sent_until(), 0);
  }
  state_ = State::idle;
}

void Transmitter::report(double time, int code) {
  if (events_.size() == max_events) {  // nobody is asking
    events_.pop_front();
  }
  const auto later = std::find_if(events_.begin(), events_.end(),
                                  [&](const Event& event) { return event.time > time; });
  events_.insert(later, {time, code});
}

int Transmitter::status(int& flags, long long& time_ns) {
  if (events_.empty() || events_.front().time > air_.now()) {
    return SOAPY_SDR_TIMEOUT;
  }
  const Event event = events_.front();
  events_.pop_front();
  flags = SOAPY_SDR_HAS_TIME | (event.code == 0 ? SOAPY_SDR_END_BURST : 0);
  time_ns = clock_.device_ns(event.time);
  return event.code;
}

}  // namespace knoma::radio
