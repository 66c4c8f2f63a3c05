// Bits to one AFDM frame and back, with the C++ core alone.
#include <gnuradio/afdm/daft.h>
#include <gnuradio/afdm/qam.h>

#include <cstdint>
#include <iostream>
#include <random>
#include <vector>

int main() {
    namespace afdm = gr::afdm;
    constexpr int n = 256, prefix = 8, bits_per_symbol = 4;
    const afdm::Daft daft(n, /*c1=*/5.0 / (2 * n), /*c2=*/0.0);

    std::mt19937 random(1);
    std::vector<std::uint8_t> sent(n * bits_per_symbol), received(sent.size());
    for (auto& bit : sent) bit = random() & 1;

    std::vector<afdm::Complex> symbols(n), samples(prefix + n), demodulated(n);
    afdm::map_bits(sent.data(), symbols.data(), n, bits_per_symbol);
    daft.modulate(symbols.data(), samples.data(), /*frames=*/1, prefix);
    daft.demodulate(samples.data(), demodulated.data(), /*frames=*/1, prefix);
    afdm::slice_symbols(demodulated.data(), received.data(), n, bits_per_symbol);

    std::cout << (received == sent ? "every bit came back" : "bits differ") << " on "
              << afdm::isa_name(afdm::available_isas().front()) << "\n";
    return received == sent ? 0 : 1;
}
