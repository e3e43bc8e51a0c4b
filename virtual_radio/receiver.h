// The receiving side of a radio, whose channels all sample at the same instants. Every public
// method needs the air's lock held.
#pragma once

#include <optional>
#include <vector>

#include "air.h"
#include "fading.h"
#include "hardware.h"
#include "options.h"
#include "propagation.h"

namespace knoma::radio {

class Receiver {
 public:
  static constexpr size_t packet_samples = 4096;

  Receiver(Air& air, const Options& options, const Oscillator& clock);

  // Deliver `count` samples (0: without end), from a device time or from now. False if too late.
  bool start(std::optional<long long> time_ns, size_t count);
  void stop();
  int64_t available() const;
  bool running() const { return running_; }
  // Lose this many samples at the next read.
  void overflow(int64_t samples) { to_drop_ += samples; }

  // As SoapySDR's readStream, but unquantised, with a row of `out` for each of `channels`. Releases
  // the lock when it has samples.
  int read(Lock& held, const std::vector<size_t>& channels, std::vector<std::vector<Sample>>& out,
           size_t wanted, int& flags, long long& time_ns, Wall::time_point deadline);

  std::vector<Frontend> frontends;  // one for each antenna

 private:
  // All that one channel's samples depend on, so that the arithmetic needs no lock.
  struct Reception {
    size_t channel;
    int64_t position;
    double start;
    Window window;
    double gain;
    Wander wander;
    std::optional<double> spur;  // where the LO would leak in, in Hz
    std::vector<Arrival> arrivals;
  };

  Reception gather(size_t channel, int64_t count);
  void render(Reception& reception, std::vector<Sample>& out);
  double next_time() const { return origin_ + static_cast<double>(since_origin_) * period_; }
  void advance(int64_t samples);
  Fading* fading_of(const Burst& burst, size_t channel);

  Air& air_;
  const Options& options_;
  const Oscillator& clock_;
  // For each antenna. Only the reading thread uses these, and it needs no lock.
  std::vector<std::vector<Fading>> fadings_;
  bool running_ = false;
  Wall::time_point last_read_;
  double origin_ = 0;
  double period_ = 1;
  int64_t since_origin_ = 0;
  int64_t position_ = 0;  // samples so far, delivered or lost
  int64_t remaining_ = 0;
  int64_t until_overflow_ = 0;
  int64_t to_drop_ = 0;
};

}  // namespace knoma::radio
