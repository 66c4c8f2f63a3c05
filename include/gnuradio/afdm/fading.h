// The per-sample loops of the channel emulator.
#pragma once

#include <gnuradio/afdm/execution.h>

#include <cstdint>

namespace gr::afdm {

/// Taps known at evenly spaced points in time, and cubic between them.
struct VaryingTaps {
    std::size_t points;
    std::size_t count;
    const Complex* values;       ///< (points, count)
    const std::int64_t* delays;  ///< (count), rising from 0 or more
};

/// out[i] = Σ tap(times[i]) · in[i + longest − delay], so `in` starts with `longest` samples of
/// history. Times count points, and must lie in [1, points − 2).
void filter_varying(const Complex* in, const double* times, std::size_t count,
                    const VaryingTaps& taps, Complex* out);

/// Filters for delays from 0 to 1 sample, in `phases` even steps.
struct FilterBank {
    std::size_t phases;
    std::size_t length;   ///< A multiple of 4.
    const float* values;  ///< (phases + 1, length)
};

/// out[i] = the samples from in[first[i]] on, through the filter for fractions[i], in [0, 1].
void resample(const Complex* in, std::size_t in_count, const std::int64_t* first,
              const float* fractions, std::size_t count, const FilterBank& bank, Complex* out);

}  // namespace gr::afdm
