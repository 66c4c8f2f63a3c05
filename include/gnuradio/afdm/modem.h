// The per-sample and per-bit loops of the packet link.
#pragma once

#include <gnuradio/afdm/execution.h>

#include <cstdint>

namespace gr::afdm {

/// A pulse, sampled for output times from 0 to 1 sample after an input sample.
struct PulseBank {
    std::size_t phases;
    std::size_t length;   ///< A multiple of 4. Tap length/2 − 1 meets that input sample.
    const float* values;  ///< (phases + 1, length, 2): each tap twice, for I and for Q
};

/// Rows of evenly spaced times, in input samples.
struct SampleTimes {
    std::size_t rows, count;
    const double* starts;  ///< (rows)
    double step;
};

/// Shifts `in` down by `frequency` (cycles a sample), filters it, and samples it at `times` into
/// `out`, (rows, count). The input is zero beyond its ends.
void filter_pulse(const Complex* in, std::size_t in_count, double frequency, const PulseBank& bank,
                  const SampleTimes& times, Complex* out);

/// Decodes the terminated rate-1/2, K = 7 code with polynomials 109 and 79, as gr-fec numbers them.
/// `llrs` holds 2 · (count + 6) values of log P(1)/P(0); `bits` takes `count`.
void viterbi_decode(const float* llrs, std::size_t count, std::uint8_t* bits);

}  // namespace gr::afdm
