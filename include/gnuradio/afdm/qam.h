// Square Gray QAM of unit mean power, as in 3GPP TS 38.211 §5.1. Bits are one a byte.
#pragma once

#include <gnuradio/afdm/execution.h>

#include <cstdint>

namespace gr::afdm {

/// Half the distance between neighbouring points. bits_per_symbol is 2, 4, 6 or 8.
float qam_half_spacing(int bits_per_symbol);

void map_bits(const std::uint8_t* bits, Complex* symbols, std::size_t count, int bits_per_symbol);

/// The bits of the nearest point.
void slice_symbols(const Complex* symbols, std::uint8_t* bits, std::size_t count,
                   int bits_per_symbol);

/// Max-log log P(1)/P(0), exact for 4-QAM. `variances` (count, 2) are those of the error in the
/// real and the imaginary part.
void symbol_llrs(const Complex* symbols, const float* variances, float* llrs, std::size_t count,
                 int bits_per_symbol);

}  // namespace gr::afdm
