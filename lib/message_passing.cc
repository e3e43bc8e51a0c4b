// Messages are probabilities, not logarithms, so that an iteration is only products and sums.
#include <gnuradio/knoma/message_passing.h>

#include "targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "message_passing.cc"
#include <hwy/foreach_target.h>

#include "denormals.h"
#include "likelihood-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::knoma::HWY_NAMESPACE {
namespace {

// Added to each message: one that rules a value out altogether could never be overruled.
constexpr float least_probability = 1e-18F;

// `Size` is the alphabet's size if it is known when compiling, else 0.
template <std::size_t Size>
class MessagePasser {
 public:
  explicit MessagePasser(const FactorGraph& graph) : graph_(graph), edges_of_(graph.variables) {
    std::size_t edges = 0;
    std::size_t entries = 0;
    std::size_t largest = 0;
    for (const auto& variables : graph.observations) {
      const std::size_t count = table_entries(size(), variables.size());
      rows_.push_back({edges, entries, count});
      for (const std::size_t variable : variables) {
        edges_of_[variable].push_back(edges++);
      }
      entries += count;
      largest = std::max(largest, count);
    }
    edges_ = edges;
    tables_ = VectorArray(entries);
    residuals_ = ComplexArray(largest / size());
    priors_ = VectorArray(graph.variables * size());
    sent_ = VectorArray(edges * size());
    received_ = VectorArray(edges * size());
    // Each holds a geometric series of tables, of which the largest has largest / size entries.
    weights_ = VectorArray(2 * largest / size());
    reduced_ = VectorArray(largest / size());
  }

  void run(const Observations& inputs, LaneRows<float> priors, std::size_t iterations,
           std::size_t problems, float* scores) {
    flat_priors_ = priors.columns == 1 && std::all_of(priors.data, priors.data + priors.rows,
                                                      [](float prior) { return prior == 0; });
    for (std::size_t first = 0; first < problems; first += lanes) {
      const LaneSpan span = span_at(first, problems);
      start(inputs, priors, span);
      for (std::size_t iteration = 0; iteration < iterations; ++iteration) {
        for (std::size_t row = 0; row < rows_.size(); ++row) {
          receive(row);
        }
        // Taking the rows in turn converges sooner, but in short loops onto more errors.
        for (std::size_t row = 0; row < rows_.size(); ++row) {
          if constexpr (Size != 0) {
            if (rows_[row].entries == Size * Size * Size) {
              send_among_three(rows_[row]);
              continue;
            }
          }
          send(row);
        }
      }
      finish(priors, span, problems, scores);
    }
  }

 private:
  struct Row {
    std::size_t first_edge;
    std::size_t first_entry;
    std::size_t entries;
  };

  HWY_INLINE std::size_t size() const { return Size != 0 ? Size : graph_.size; }

  // Turns log-probabilities into probabilities of which the largest is 1.
  static HWY_INLINE void exponentiate(VectorArray& array, std::size_t first, std::size_t count,
                                      Vector best) {
    for (std::size_t i = first; i < first + count; ++i) {
      array.set(i, exp_of_negative(hn::Sub(array[i], best)));
    }
  }

  // `message` may read the places that it goes to.
  template <typename Message>
  HWY_INLINE void store_normalised(const Message& message, VectorArray& to,
                                   std::size_t first) const {
    Vector sum = broadcast(1e-37F);
    for (std::size_t value = 0; value < size(); ++value) {
      sum = hn::Add(sum, message(value));
    }
    const Vector scale = hn::ApproximateReciprocal(sum);
    for (std::size_t value = 0; value < size(); ++value) {
      to.set(first + value, hn::MulAdd(message(value), scale, broadcast(least_probability)));
    }
  }

  void start(const Observations& inputs, LaneRows<float> priors, LaneSpan span) {
    for (std::size_t row = 0; row < rows_.size(); ++row) {
      const Row place = rows_[row];
      const ObservationShape shape{row, place.first_edge * size(), graph_.observations[row].size(),
                                   size()};
      Vector best = broadcast(hwy::LowestValue<float>());
      write_likelihoods(inputs, shape, span, residuals_,
                        [&](std::size_t entry, Vector score) KNOMA_INLINED {
                          tables_.set(place.first_entry + entry, score);
                          best = hn::Max(best, score);
                        });
      // One table for all antennas: a table for each would close loops that are not there.
      for (std::size_t antenna = 1; antenna < graph_.antennas; ++antenna) {
        ObservationShape again = shape;
        again.row += antenna * rows_.size();
        again.first_contribution += antenna * edges_ * size();
        best = broadcast(hwy::LowestValue<float>());
        write_likelihoods(inputs, again, span, residuals_,
                          [&](std::size_t entry, Vector score) KNOMA_INLINED {
                            const Vector sum = hn::Add(tables_[place.first_entry + entry], score);
                            tables_.set(place.first_entry + entry, sum);
                            best = hn::Max(best, sum);
                          });
      }
      exponentiate(tables_, place.first_entry, place.entries, best);
    }
    for (std::size_t first = 0; first < priors.rows; first += size()) {
      for (std::size_t i = first; i < first + size(); ++i) {
        priors_.set(i, load(priors, i, span));
      }
      const auto prior = [&](std::size_t value) HWY_ATTR { return priors_[first + value]; };
      exponentiate(priors_, first, size(), maximum(size(), prior));
    }
    for (std::size_t i = 0; i < edges_ * size(); ++i) {
      sent_.set(i, broadcast(1.0F));
    }
  }

  // What each variable of the row believes, leaving out what it heard from this row.
  HWY_INLINE void receive(std::size_t row) {
    std::size_t edge = rows_[row].first_edge;
    for (const std::size_t variable : graph_.observations[row]) {
      const std::size_t to = edge * size();
      const VectorArray* belief = flat_priors_ ? nullptr : &priors_;
      std::size_t from = variable * size();
      for (const std::size_t other : edges_of_[variable]) {
        if (other == edge) {
          continue;
        }
        if (belief == nullptr) {
          belief = &sent_;
          from = other * size();
          continue;
        }
        const auto product = [&](std::size_t value) KNOMA_INLINED {
          return hn::Mul((*belief)[from + value], sent_[other * size() + value]);
        };
        store_normalised(product, received_, to);
        belief = &received_;
        from = to;
      }
      if (belief != &received_) {
        received_.copy(to, belief == nullptr ? priors_ : *belief, from, size());
      }
      ++edge;
    }
  }

  // Sums the variables out from the last to the first. Weighted with the joint probability of the
  // variables before it, the table that remains at each step gives that step's message.
  HWY_INLINE void send(std::size_t row) {
    const std::size_t first_edge = rows_[row].first_edge;
    const std::size_t last_edge = first_edge + graph_.observations[row].size() - 1;
    std::size_t weights = 0;
    std::size_t count = 1;
    weights_.set(0, broadcast(1.0F));
    for (std::size_t edge = first_edge; edge < last_edge; ++edge) {
      for (std::size_t i = 0; i < count; ++i) {
        const Vector weight = weights_[weights + i];
        for (std::size_t value = 0; value < size(); ++value) {
          weights_.set(weights + count + i * size() + value,
                       hn::Mul(weight, received_[edge * size() + value]));
        }
      }
      weights += count;
      count *= size();
    }
    sum_out(tables_, rows_[row].first_entry, last_edge, weights, count);
    for (std::size_t edge = last_edge; edge-- > first_edge;) {
      count /= size();
      weights -= count;
      sum_out(reduced_, 0, edge, weights, count);
    }
  }

  // The same for the usual SCMA row, with all six messages in registers.
  HWY_INLINE void send_among_three(const Row row) {
    const std::size_t first = row.first_edge * Size;
    Vector in[3][Size];
    Vector out[3][Size];
    for (std::size_t i = 0; i < 3 * Size; ++i) {
      in[i / Size][i % Size] = received_[first + i];
      out[i / Size][i % Size] = hn::Zero(floats);
    }
    HWY_UNROLL(16)
    for (std::size_t pair = 0; pair < Size * Size; ++pair) {
      const std::size_t a = pair / Size;
      const std::size_t b = pair % Size;
      const Vector weight = hn::Mul(in[0][a], in[1][b]);
      Vector sum = hn::Zero(floats);
      for (std::size_t c = 0; c < Size; ++c) {
        const Vector entry = tables_[row.first_entry + pair * Size + c];
        sum = hn::MulAdd(entry, in[2][c], sum);
        out[2][c] = hn::MulAdd(entry, weight, out[2][c]);
      }
      out[0][a] = hn::MulAdd(sum, in[1][b], out[0][a]);
      out[1][b] = hn::MulAdd(sum, in[0][a], out[1][b]);
    }
    HWY_UNROLL(3)
    for (std::size_t edge = 0; edge < 3; ++edge) {
      store_normalised([&](std::size_t value) KNOMA_INLINED { return out[edge][value]; }, sent_,
                       first + edge * Size);
    }
  }

  // `table` is (count, size) from `first` on, and may be `reduced_`.
  HWY_INLINE void sum_out(const VectorArray& table, std::size_t first, std::size_t edge,
                          std::size_t weights, std::size_t count) {
    const std::size_t message = edge * size();
    if constexpr (Size != 0) {
      Vector in[Size];
      Vector out[Size];
      for (std::size_t value = 0; value < Size; ++value) {
        in[value] = received_[message + value];
        out[value] = hn::Zero(floats);
      }
      for (std::size_t i = 0; i < count; ++i) {
        const Vector weight = weights_[weights + i];
        Vector sum = hn::Zero(floats);
        for (std::size_t value = 0; value < Size; ++value) {
          const Vector entry = table[first + i * Size + value];
          out[value] = hn::MulAdd(entry, weight, out[value]);
          sum = hn::MulAdd(entry, in[value], sum);
        }
        reduced_.set(i, sum);
      }
      for (std::size_t value = 0; value < Size; ++value) {
        sent_.set(message + value, out[value]);
      }
    } else {
      for (std::size_t value = 0; value < size(); ++value) {
        sent_.set(message + value, hn::Zero(floats));
      }
      for (std::size_t i = 0; i < count; ++i) {
        const Vector weight = weights_[weights + i];
        Vector sum = hn::Zero(floats);
        for (std::size_t value = 0; value < size(); ++value) {
          const Vector entry = table[first + i * size() + value];
          sent_.set(message + value, hn::MulAdd(entry, weight, sent_[message + value]));
          sum = hn::MulAdd(entry, received_[message + value], sum);
        }
        reduced_.set(i, sum);
      }
    }
    store_normalised([&](std::size_t value) KNOMA_INLINED { return sent_[message + value]; }, sent_,
                     message);
  }

  void finish(LaneRows<float> priors, LaneSpan span, std::size_t problems, float* scores) const {
    for (std::size_t variable = 0; variable < graph_.variables; ++variable) {
      const auto& edges = edges_of_[variable];
      for (std::size_t value = 0; value < size(); ++value) {
        const std::size_t index = variable * size() + value;
        Vector score = load(priors, index, span);
        // The product of two messages is still in range, and saves a logarithm.
        for (std::size_t i = 0; i < edges.size(); i += 2) {
          Vector product = sent_[edges[i] * size() + value];
          if (i + 1 < edges.size()) {
            product = hn::Mul(product, sent_[edges[i + 1] * size() + value]);
          }
          score = hn::Add(score, hn::Log(floats, product));
        }
        store(score, scores + index * problems + span.first, span.count);
      }
    }
  }

  const FactorGraph& graph_;
  std::vector<std::vector<std::size_t>> edges_of_;
  std::vector<Row> rows_;
  std::size_t edges_ = 0;
  bool flat_priors_ = false;
  VectorArray tables_, priors_, sent_, received_, weights_, reduced_;
  ComplexArray residuals_;
};

}  // namespace

void message_passing_kernel(const FactorGraph& graph, const Observations& inputs,
                            LaneRows<float> priors, std::size_t iterations, std::size_t problems,
                            float* scores) {
  const FlushDenormals flush;
  if (graph.size == 2) {
    MessagePasser<2>(graph).run(inputs, priors, iterations, problems, scores);
  } else if (graph.size == 4) {
    MessagePasser<4>(graph).run(inputs, priors, iterations, problems, scores);
  } else {
    MessagePasser<0>(graph).run(inputs, priors, iterations, problems, scores);
  }
}

}  // namespace gr::knoma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::knoma {

HWY_EXPORT(message_passing_kernel);

void pass_messages(const FactorGraph& graph, const Observations& inputs, LaneRows<float> priors,
                   std::size_t iterations, std::size_t problems, float* scores) {
  HWY_DYNAMIC_DISPATCH(message_passing_kernel)(graph, inputs, priors, iterations, problems, scores);
}

}  // namespace gr::knoma
#endif
