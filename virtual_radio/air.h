// The medium: a file that every radio maps. It holds the time and what each radio has sent.
// Times are true ("air") seconds since the file was made, unless called device time.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <complex>
#include <cstdint>
#include <limits>
#include <mutex>
#include <string>

namespace knoma::radio {

constexpr int max_radios = 32;
constexpr int64_t ring_samples = 1 << 20;
constexpr int64_t ring_bursts = 1 << 12;
constexpr double never = std::numeric_limits<double>::infinity();
constexpr double min_rate = 100e3;
constexpr double max_rate = 20e6;
constexpr double max_delay_spread = 1e-5;
// A receiver stays this far behind the present, since its filters look ahead.
constexpr double guard_time = 50 / min_rate;

using Sample = std::complex<float>;
using Wall = std::chrono::steady_clock;

// A radio's share of the multipath to every other.
struct Scattering {
  char model = 0;           // 'A' to 'E', or 0 for none
  double delay_spread = 0;  // seconds
  double doppler = 0;       // Hz
  uint64_t seed = 0;

  bool operator==(const Scattering& other) const {
    return model == other.model && delay_spread == other.delay_spread && doppler == other.doppler &&
           seed == other.seed;
  }
};

// An oscillator's phase noise and drift.
struct Wander {
  double linewidth = 0;  // Hz
  double drift = 0;      // Hz a second
  double since = 0;      // when it began to drift
  uint64_t seed = 0;

  bool steady() const { return linewidth == 0 && drift == 0; }
  bool operator==(const Wander& other) const {
    return linewidth == other.linewidth && drift == other.drift && since == other.since &&
           seed == other.seed;
  }
};

// Evenly spaced samples from one radio, with all that a receiver needs to know about them.
struct Burst {
  double start;
  double period;
  double carrier;  // Hz, with the oscillator's error
  double delay;
  double amplitude;
  double phase;
  Scattering scattering;
  Wander wander;
  int64_t first;  // position among all the samples that the slot has sent
  int64_t count;

  double end() const { return start + static_cast<double>(count) * period; }
};

// One radio's place. What it sent outlives it, and the next owner carries on after that.
struct Slot {
  bool taken;
  double read_until;  // lock-step: the receiver lets time run to here; `never` if it is off
  double hold;        // lock-step: the process may yet want to send at this time
  int64_t num_bursts;
  int64_t num_samples;
  std::array<Burst, ring_bursts> bursts;  // in order of time
  std::array<std::array<int16_t, 2>, ring_samples> samples;

  Burst& burst(int64_t index) { return bursts[index % ring_bursts]; }
  double sent_until() { return num_bursts ? burst(num_bursts - 1).end() : 0; }
};

// One radio's handle on the medium. Its lock also guards that radio's own state. Every other
// method needs the lock held.
class Air {
 public:
  Air(const std::string& path, bool lockstep);
  ~Air();
  Air(const Air&) = delete;
  Air& operator=(const Air&) = delete;

  void lock();
  void unlock();

  // Nothing can be sent before this time any more.
  double now() const;
  Slot& slot(int index);
  Slot& own() { return slot(own_); }
  int slots_used() const;
  int receivers();
  // Whether another of this radio's threads is waiting for the lock.
  bool contended() const { return waiting_ > 0; }

  // Call after changing a slot: moves lock-step time as far as every radio allows.
  void changed();

  // Wait, with the lock released, until `ready()`. False if the deadline comes first.
  template <class Ready>
  bool wait(Wall::time_point deadline, Ready ready) {
    while (!ready()) {
      if (Wall::now() >= deadline) {
        return false;
      }
      sleep(deadline);
    }
    return true;
  }

 private:
  struct Shared;

  void join(const std::string& path);
  bool sound();
  void leave();
  bool alive(int index) const;
  void release_dead();
  void sleep(Wall::time_point deadline);

  const bool lockstep_;
  int file_ = -1;
  Shared* shared_ = nullptr;
  int own_ = -1;
  std::atomic<int> waiting_{0};
  bool must_wake_ = false;
  Wall::time_point next_roll_call_;
};

using Lock = std::unique_lock<Air>;

}  // namespace knoma::radio
