// The receiving side of a radio. Every method needs the air's lock held.
#pragma once

#include <optional>
#include <vector>

#include "air.h"
#include "fading.h"
#include "hardware.h"
#include "options.h"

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

  // As SoapySDR's readStream, but unquantised. Releases the lock when it has samples.
  int read(Lock& held, std::vector<Sample>& out, size_t wanted, int& flags, long long& time_ns,
           Wall::time_point deadline);

  Frontend frontend;

 private:
  double next_time() const { return origin_ + static_cast<double>(since_origin_) * period_; }
  void advance(int64_t samples);
  Fading* fading_of(const Burst& burst);

  Air& air_;
  const Options& options_;
  const Oscillator& clock_;
  std::vector<Fading> fadings_;  // only the reading thread uses these, and it needs no lock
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
