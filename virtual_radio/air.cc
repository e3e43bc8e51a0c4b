#include "air.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>
#include <stdexcept>
#include <system_error>

namespace knoma::radio {

using namespace std::chrono_literals;

namespace {

using Magic = std::array<char, 16>;
constexpr Magic magic{"knoma air 2\n"};  // the number is the version of the layout
constexpr Magic older_magic{"knoma air 1\n"};
constexpr auto roll_call_interval = 20ms;

void check(bool succeeded, const std::string& path) {
  if (!succeeded) {
    throw std::system_error(errno, std::generic_category(), "knoma_virtual: air=" + path);
  }
}

// A radio locks one byte of the file while it lives. The kernel frees it however the process ends.
struct flock byte_lock(int index) {
  struct flock range = {};
  range.l_type = F_WRLCK;
  range.l_whence = SEEK_SET;
  range.l_start = index;
  range.l_len = 1;
  return range;
}

double wall_seconds() {
  return std::chrono::duration<double>(Wall::now().time_since_epoch()).count();
}

}  // namespace

struct Air::Shared {
  Magic magic;
  pthread_mutex_t mutex;
  uint32_t changes;  // a futex: unlike a condition variable, it survives a killed waiter
  bool lockstep;
  double epoch;
  double lockstep_time;
  int slots_used;
  std::array<Slot, max_radios> slots;
};

Air::Air(const std::string& path, bool lockstep) : lockstep_(lockstep) {
  try {
    join(path);
  } catch (...) {
    leave();
    throw;
  }
}

Air::~Air() {
  {
    const Lock held(*this);
    own().taken = false;
    changed();
  }
  leave();
}

void Air::join(const std::string& path) {
  file_ = open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
  check(file_ >= 0, path);
  while (flock(file_, LOCK_EX) != 0) {  // one radio joins at a time
    check(errno == EINTR, path);
  }

  struct stat status = {};
  check(fstat(file_, &status) == 0, path);
  bool alone = true;
  for (int index = 0; index < max_radios; ++index) {
    alone = alone && !alive(index);
  }
  Magic found{};
  // An older file that nobody uses starts afresh.
  const auto usable = [&] { return found == magic || (found == older_magic && alone); };
  if (!S_ISREG(status.st_mode) ||
      (status.st_size != 0 && (pread(file_, &found, sizeof found, 0) < 0 || !usable()))) {
    throw std::invalid_argument("knoma_virtual: " + path +
                                " is not an air file of this version; name a new file");
  }
  const bool whole = found == magic && status.st_size == sizeof(Shared);
  if (!whole) {
    check(pwrite(file_, &magic, sizeof magic, 0) == sizeof magic, path);
    check(ftruncate(file_, sizeof(Shared)) == 0, path);
  }
  void* memory = mmap(nullptr, sizeof(Shared), PROT_READ | PROT_WRITE, MAP_SHARED, file_, 0);
  check(memory != MAP_FAILED, path);
  shared_ = static_cast<Shared*>(memory);

  if (alone) {
    // Lock-step air keeps what was sent, for a receiver that starts after the sender ends.
    if (!(whole && lockstep_ && shared_->lockstep && sound())) {
      shared_->lockstep = lockstep_;
      shared_->epoch = wall_seconds();
      shared_->lockstep_time = 0;
      shared_->slots_used = 0;
    }
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
    shared_->mutex = {};
    pthread_mutex_init(&shared_->mutex, &kind);
    pthread_mutexattr_destroy(&kind);
  } else if (shared_->lockstep != lockstep_) {
    throw std::invalid_argument("knoma_virtual: the other radios on " + path + " have pace=" +
                                (lockstep_ ? "realtime" : "lockstep") + "; give all the same pace");
  }

  const Lock held(*this);
  release_dead();
  int index = 0;
  while (index < slots_used() && (alive(index) || slot(index).sent_until() > now())) {
    ++index;
  }
  if (index == max_radios) {
    throw std::runtime_error("knoma_virtual: " + path + " is full, with " +
                             std::to_string(max_radios) + " radios; close one");
  }
  auto range = byte_lock(index);
  check(fcntl(file_, F_OFD_SETLK, &range) == 0, path);
  own_ = index;
  if (index == slots_used()) {
    own().num_bursts = own().num_samples = 0;
    ++shared_->slots_used;
  }
  own().read_until = never;
  own().hold = now();
  own().taken = true;
  flock(file_, LOCK_UN);
}

bool Air::sound() {
  bool sound = slots_used() >= 0 && slots_used() <= max_radios && now() >= 0 && now() < 1e9;
  for (int index = 0; sound && index < slots_used(); ++index) {
    sound = slot(index).num_bursts >= 0 && slot(index).num_samples >= 0;
  }
  return sound;
}

void Air::leave() {
  if (shared_) {
    munmap(shared_, sizeof(Shared));
  }
  if (file_ >= 0) {
    close(file_);
  }
}

void Air::lock() {
  ++waiting_;
  // Counts are raised only after what they count is written, so a dead owner leaves no mess.
  if (pthread_mutex_lock(&shared_->mutex) == EOWNERDEAD) {
    pthread_mutex_consistent(&shared_->mutex);
  }
  --waiting_;
}

void Air::unlock() {
  const bool wake = must_wake_;
  must_wake_ = false;
  pthread_mutex_unlock(&shared_->mutex);
  if (wake) {
    syscall(SYS_futex, &shared_->changes, FUTEX_WAKE, INT_MAX, nullptr, nullptr, 0);
  }
}

double Air::now() const {
  return lockstep_ ? shared_->lockstep_time : wall_seconds() - shared_->epoch;
}

Slot& Air::slot(int index) { return shared_->slots[index]; }

int Air::slots_used() const { return shared_->slots_used; }

int Air::receivers() {
  int count = 0;
  for (int index = 0; index < slots_used(); ++index) {
    count += slot(index).taken && slot(index).read_until != never;
  }
  return count;
}

void Air::changed() {
  if (!lockstep_ || receivers() == 0) {
    return;
  }
  double limit = never;
  for (int index = 0; index < slots_used(); ++index) {
    Slot& radio = slot(index);
    if (radio.taken) {
      limit = std::min({limit, radio.read_until, std::max(radio.hold, radio.sent_until())});
    }
  }
  if (limit > shared_->lockstep_time) {
    shared_->lockstep_time = limit;
    ++shared_->changes;
    must_wake_ = true;
  }
}

bool Air::alive(int index) const {
  auto range = byte_lock(index);
  return index == own_ || (fcntl(file_, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK);
}

void Air::release_dead() {
  for (int index = 0; index < slots_used(); ++index) {
    slot(index).taken = slot(index).taken && alive(index);
  }
  changed();
}

void Air::sleep(Wall::time_point deadline) {
  const auto start = Wall::now();
  if (lockstep_ && start >= next_roll_call_) {
    next_roll_call_ = start + roll_call_interval;
    release_dead();
    return;
  }
  const std::chrono::nanoseconds longest = lockstep_ ? roll_call_interval : 2ms;
  const timespec timeout{0, std::clamp(deadline - start, 0ns, longest).count()};
  const uint32_t seen = shared_->changes;
  unlock();
  syscall(SYS_futex, &shared_->changes, FUTEX_WAIT, seen, &timeout, nullptr, 0);
  lock();
}

}  // namespace knoma::radio
