// From what others sent to what one receiver samples.
#pragma once

#include <optional>
#include <vector>

#include "air.h"
#include "fading.h"

namespace knoma::radio {

// The instants at which a receiver samples, and what it is tuned to.
struct Window {
  double start;
  double period;
  double carrier;
};

// A private copy of part of a burst, so that the arithmetic needs no lock.
struct Arrival {
  Burst burst;
  std::vector<Sample> samples;
};

// Append what `slot` sent that reaches `count` samples of `window`, times `gain`. `own` is the
// receiver's scattering, or none for the leak inside a radio.
void collect(Slot& slot, const Window& window, size_t count, double gain,
             const std::optional<Scattering>& own, std::vector<Arrival>& to);

// `fading` is null on a path without any.
void add_arrival(const Arrival& arrival, const Window& window, Fading* fading,
                 std::vector<Sample>& out);

// Add a tone whose value at time 0 is `at_zero`.
void add_tone(double frequency, std::complex<double> at_zero, const Window& window,
              std::vector<Sample>& out);

// Add white Gaussian noise. Sample `position + i` of a seed is the same however it is read.
void add_noise(uint64_t seed, int64_t position, float rms, std::vector<Sample>& out);

}  // namespace knoma::radio
