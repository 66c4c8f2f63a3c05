// Solve and inverse diagonal of quasi-banded (cyclic band) positive definite matrices.
#pragma once

#include <gnuradio/afdm/execution.h>

namespace gr::afdm {

/// A batch of systems M x = b. `Scalar` is float or Complex.
///
/// lower[f][i][d] is added to M[(i + d) mod n][i] and, for d > 0, its conjugate to the mirrored
/// entry. A band with 2·width ≥ n therefore overlaps itself. width < n.
template <class Scalar>
struct BandSystems {
    std::size_t count;
    int n;
    int width;
    const Scalar* lower;      ///< (count, n, width + 1)
    const Scalar* rhs;        ///< (count, n)
    Scalar* solution;         ///< (count, n); not finite where M is not positive definite
    float* inverse_diagonal;  ///< (count, n)
};

void solve_band(const BandSystems<float>& systems, const Execution& execution = {});
void solve_band(const BandSystems<Complex>& systems, const Execution& execution = {});

}  // namespace gr::afdm
