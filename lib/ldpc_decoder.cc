// Exact sum-product without logarithms: a message is the ratio P(0) / P(1), so a bit multiplies
// its messages, and a check multiplies their means (ratio - 1) / (ratio + 1).
//
// The lanes of a vector hold the checks that one row of the base graph is lifted to, for each of
// a few codewords in turn. One codeword alone thus fills the lanes too. A codeword that is
// finished gives its slot to the next, so none waits for a slower one.

#include <gnuradio/knoma/ldpc.h>

#include "denormals.h"
#include "targets.h"

#include <cstdint>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ldpc_decoder.cc"
#include <hwy/foreach_target.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::knoma::HWY_NAMESPACE {
namespace {

constexpr float certain_llr = 30.0F;
// Leaves room in single precision for one more check's message, which `sureness` holds to 2e6.
constexpr float largest_ratio = 1e30F;
constexpr float sureness = 1.0F - 1e-6F;
// A codeword is given up when a pass changes its expected bit errors by less than this part.
constexpr float least_progress = 1e-3F;

// The beliefs of one column, twice over so that a rotation is an offset. A row reads them in
// its own rotation, and writes them in that rotation to the spare buffer.
struct Column {
  float* beliefs;
  float* spare;
  std::size_t rotation;  // of `beliefs`, in floats
};

struct Slot {
  bool is_busy = false;
  std::size_t codeword = 0;
  std::size_t passes = 0;
  float errors = 0;
};

class Decoder {
 public:
  Decoder(const LdpcCode& code, std::size_t slots)
      : code_(code),
        encoder_(code),
        slots_(slots),
        period_(code.lifting * slots),
        padded_((period_ + lanes - 1) / lanes * lanes),
        beliefs_(allocate_floats(4 * padded_ * code.columns())),
        word_(code.columns() * code.lifting + lanes),
        bits_(code.coded_bits) {
    std::size_t edges = 0;
    for (const auto& row : code.rows) {
      edges += row.size();
    }
    messages_ = allocate_floats(edges * padded_);
    std::fill_n(messages_.get(), edges * padded_, 1.0F);
    std::fill_n(beliefs_.get(), 4 * padded_ * code.columns(), 1.0F);
    for (std::size_t column = 0; column < code.columns(); ++column) {
      float* first = beliefs_.get() + 4 * padded_ * column;
      columns_.push_back({first, first + 2 * padded_, 0});
    }
  }

  void run(const float* llrs, std::size_t count, std::size_t iterations, const LdpcOutput& out) {
    for (std::size_t started = 0, finished = 0; finished < count;) {
      std::array<float, lanes> is_new{};
      for (std::size_t slot = 0; slot < slots_ && started < count; ++slot) {
        if (!state_[slot].is_busy) {
          start(slot, llrs + started * code_.coded_bits);
          state_[slot] = {true, started++, 0, 0};
          for (std::size_t lane = slot; lane < lanes; lane += slots_) {
            is_new[lane] = 1;
          }
        }
      }
      pass(is_new.data());
      const auto failed = failed_checks();
      const auto errors = expected_errors();
      for (std::size_t slot = 0; slot < slots_; ++slot) {
        Slot& state = state_[slot];
        if (!state.is_busy) {
          continue;
        }
        const bool is_stuck =
            std::abs(errors[slot] - state.errors) <= least_progress * errors[slot];
        const bool is_last = ++state.passes >= iterations || is_stuck;
        state.errors = errors[slot];
        std::uint8_t* payload = out.payloads + state.codeword * code_.payload_bytes;
        const bool is_codeword = failed[slot] == 0;
        const bool ok = (is_codeword || is_last) && read_payload(slot, payload) && is_codeword;
        if (ok || is_last) {
          const std::size_t first = state.codeword * code_.coded_bits;
          if (ok) {
            write_certain(payload, out.extrinsic + first);
          } else {
            write_extrinsic(slot, llrs + first, out.extrinsic + first);
          }
          out.ok[state.codeword] = ok ? 1 : 0;
          state.is_busy = false;
          ++finished;
        }
      }
    }
  }

 private:
  using SlotSums = std::array<float, lanes>;

  static HWY_INLINE Vector limited(Vector llr) {
    return hn::Min(hn::Max(llr, broadcast(-certain_llr)), broadcast(certain_llr));
  }

  // The column's beliefs, starting at bit `shift`.
  HWY_INLINE float* rotated(const Column& column, std::size_t shift) const {
    const std::size_t wanted = shift * slots_;
    return column.beliefs + (wanted >= column.rotation ? wanted : wanted + period_) -
           column.rotation;
  }

  // Calls visit(first coded bit, its place in the whole word, count) for what is sent.
  template <typename Visit>
  HWY_INLINE void for_sent_vectors(const Visit& visit) const {
    const std::size_t split = code_.sent_message_bits();
    for (std::size_t i = 0; i < split; i += lanes) {
      visit(i, LdpcCode::unsent_columns * code_.lifting + i, span_at(i, split).count);
    }
    for (std::size_t i = split; i < code_.coded_bits; i += lanes) {
      visit(i, LdpcCode::message_columns * code_.lifting + i - split,
            span_at(i, code_.coded_bits).count);
    }
  }

  void start(std::size_t slot, const float* llrs) {
    const std::size_t size = code_.lifting;
    float* word = word_.data();
    std::fill(word_.begin(), word_.end(), 1.0F);
    std::fill(word + code_.message_bits(), word + LdpcCode::message_columns * size, largest_ratio);
    for_sent_vectors([&](std::size_t from, std::size_t to, std::size_t count) KNOMA_INLINED {
      store(hn::Exp(floats, hn::Neg(limited(load(llrs + from, count)))), word + to, count);
    });
    const std::size_t step = slots_;
    for (const Column& column : columns_) {
      std::size_t bit = column.rotation / step;
      for (std::size_t i = slot; i < period_ + padded_; i += step) {
        column.beliefs[i] = word[bit];
        bit = bit + 1 == size ? 0 : bit + 1;
      }
      word += size;
    }
  }

  template <std::size_t Degree>
  HWY_INLINE void update_row(const LdpcCode::Edge* edges, float* messages, const float* is_new) {
    std::array<const float*, Degree> from{};
    std::array<float*, Degree> to{};
    for (std::size_t e = 0; e < Degree; ++e) {
      Column& column = columns_[edges[e].first];
      from[e] = rotated(column, edges[e].second);
      to[e] = column.spare;
      column = {column.spare, column.beliefs, edges[e].second * slots_};
    }
    const Vector one = broadcast(1.0F);
    const auto has_no_messages = hn::Eq(hn::LoadU(floats, is_new), one);
    const std::size_t period = period_;
    // Lanes past the period repeat the first checks, so they may overwrite the second copy.
    for (std::size_t i = 0; i < period; i += lanes, messages += Degree * lanes) {
      Vector ratio[Degree];
      Vector mean[Degree];
      Vector before[Degree];
      Vector product = broadcast(sureness);
#pragma GCC unroll 10
      for (std::size_t e = 0; e < Degree; ++e) {
        const Vector belief = hn::LoadU(floats, from[e] + i);
        const Vector old =
            hn::IfThenElse(has_no_messages, one, hn::Load(floats, messages + e * lanes));
        ratio[e] = hn::Div(belief, old);
        mean[e] = hn::Div(hn::Sub(belief, old), hn::Add(belief, old));
        before[e] = product;
        product = hn::Mul(product, mean[e]);
      }
      Vector after = one;
#pragma GCC unroll 10
      for (std::size_t left = Degree; left > 0; --left) {
        const std::size_t e = left - 1;
        const Vector others = hn::Mul(before[e], after);
        after = hn::Mul(after, mean[e]);
        const Vector message = hn::Div(hn::Add(one, others), hn::Sub(one, others));
        const Vector belief =
            hn::Min(hn::Max(hn::Mul(ratio[e], message), broadcast(1 / largest_ratio)),
                    broadcast(largest_ratio));
        hn::Store(message, floats, messages + e * lanes);
        hn::Store(belief, floats, to[e] + i);
        hn::StoreU(belief, floats, to[e] + period + i);
      }
    }
  }

  template <std::size_t Degree = 1>
  HWY_INLINE void update_any_row(const std::vector<LdpcCode::Edge>& row, float* messages,
                                 const float* is_new) {
    if (row.size() == Degree) {
      update_row<Degree>(row.data(), messages, is_new);
    } else if constexpr (Degree < LdpcCode::largest_degree) {
      update_any_row<Degree + 1>(row, messages, is_new);
    }
  }

  // The light rows go first: only they can tell anything about the two unsent columns at once.
  void pass(const float* is_new) {
    float* messages = messages_.get();
    for (auto row = code_.rows.rbegin(); row != code_.rows.rend(); ++row) {
      update_any_row(*row, messages, is_new);
      messages += row->size() * padded_;
    }
  }

  HWY_INLINE SlotSums sums_by_slot(Vector values) const {
    SlotSums sums{};
    hn::StoreU(values, floats, sums.data());
    for (std::size_t lane = lanes - 1; lane >= slots_; --lane) {
      sums[lane - slots_] += sums[lane];
    }
    return sums;
  }

  // Only the core rows: the others each have a parity bit of their own to satisfy them.
  SlotSums failed_checks() const {
    const Vector one = broadcast(1.0F);
    Vector failed = hn::Zero(floats);
    for (std::size_t row = 0; row < LdpcCode::core_rows; ++row) {
      for (std::size_t i = 0; i < period_; i += lanes) {
        Vector signs = one;
        for (const auto& [column, shift] : code_.rows[row]) {
          const Vector belief = hn::LoadU(floats, rotated(columns_[column], shift) + i);
          signs = hn::Xor(signs, hn::Sub(belief, one));
        }
        failed = hn::Add(failed, hn::Sub(one, hn::CopySign(one, signs)));
      }
    }
    return sums_by_slot(failed);
  }

  // Among the message and core parity.
  SlotSums expected_errors() const {
    const Vector one = broadcast(1.0F);
    Vector sum = hn::Zero(floats);
    for (std::size_t column = 0; column < LdpcCode::message_columns + LdpcCode::core_rows;
         ++column) {
      for (std::size_t i = 0; i < period_; i += lanes) {
        const Vector belief = hn::Load(floats, columns_[column].beliefs + i);
        const Vector error = hn::Div(hn::Min(belief, one), hn::Add(belief, one));
        sum = hn::Add(sum, hn::IfThenElseZero(hn::FirstN(floats, period_ - i), error));
      }
    }
    return sums_by_slot(sum);
  }

  // Copies the beliefs of a slot's first columns to `word_`.
  void gather(std::size_t slot, std::size_t columns) {
    const std::size_t size = code_.lifting;
    for (std::size_t column = 0; column < columns; ++column) {
      const float* from = rotated(columns_[column], 0) + slot;
      for (std::size_t bit = 0; bit < size; ++bit) {
        word_[column * size + bit] = from[bit * slots_];
      }
    }
  }

  // True if the CRC holds.
  bool read_payload(std::size_t slot, std::uint8_t* payload) {
    gather(slot, (code_.message_bits() + code_.lifting - 1) / code_.lifting);
    const auto read = [&](std::size_t first, std::size_t count) {
      std::uint32_t value = 0;
      for (std::size_t bit = first; bit < first + count; ++bit) {
        value = 2 * value + (word_[bit] < 1.0F ? 1 : 0);
      }
      return value;
    };
    const std::size_t bytes = code_.payload_bytes;
    for (std::size_t i = 0; i < bytes; ++i) {
      payload[i] = static_cast<std::uint8_t>(read(8 * i, 8));
    }
    return read(8 * bytes, 8 * LdpcCode::crc_bytes) == packet_crc(payload, bytes);
  }

  void write_certain(const std::uint8_t* payload, float* extrinsic) {
    encoder_.encode(payload, bits_.data());
    std::transform(bits_.begin(), bits_.end(), extrinsic,
                   [](std::uint8_t bit) { return static_cast<float>(2 * bit - 1) * certain_llr; });
  }

  void write_extrinsic(std::size_t slot, const float* llrs, float* extrinsic) {
    gather(slot, code_.columns());
    for_sent_vectors([&](std::size_t sent, std::size_t place, std::size_t count) KNOMA_INLINED {
      const Vector total = hn::Neg(hn::Log(floats, hn::LoadU(floats, word_.data() + place)));
      store(limited(hn::Sub(total, limited(load(llrs + sent, count)))), extrinsic + sent, count);
    });
  }

  const LdpcCode& code_;
  LdpcEncoder encoder_;
  std::size_t slots_;   // codewords at a time; divides `lanes`
  std::size_t period_;  // floats in one column: (lifting, slots)
  std::size_t padded_;  // the same, in whole vectors
  hwy::AlignedFreeUniquePtr<float[]> beliefs_;
  hwy::AlignedFreeUniquePtr<float[]> messages_;  // from checks to bits
  std::vector<Column> columns_;
  std::array<Slot, lanes> state_{};
  std::vector<float> word_;
  std::vector<std::uint8_t> bits_;
};

}  // namespace

void ldpc_decode_kernel(const LdpcCode& code, const float* llrs, std::size_t count,
                        std::size_t iterations, const LdpcOutput& out) {
  // Enough codewords that a row fills a few vectors; more would only fall out of the cache.
  std::size_t slots = 1;
  while (2 * slots <= std::min(lanes, count / 2) && code.lifting * slots < 3 * lanes) {
    slots *= 2;
  }
  Decoder(code, slots).run(llrs, count, iterations, out);
}

}  // namespace gr::knoma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::knoma {

HWY_EXPORT(ldpc_decode_kernel);

void ldpc_decode(const LdpcCode& code, const float* llrs, std::size_t count, std::size_t iterations,
                 const LdpcOutput& out) {
  const FlushDenormals flush;
  HWY_DYNAMIC_DISPATCH(ldpc_decode_kernel)(code, llrs, count, iterations, out);
}

}  // namespace gr::knoma
#endif
