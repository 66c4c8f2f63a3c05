// The packet link's loops.
#include "arrays.h"

#include <gnuradio/afdm/modem.h>

namespace gr::afdm::bindings {
namespace {

Array<Complex> filter(const Array<Complex>& samples, double frequency, const Array<float>& pulse,
                      const Array<double>& starts, double step, std::size_t count) {
    check_shape(samples, {kAny}, "samples");
    check_shape(pulse, {kAny, kAny, 2}, "pulse");
    check_shape(starts, {kAny}, "starts");
    const PulseBank bank{std::size_t(std::max<py::ssize_t>(pulse.shape(0) - 1, 0)),
                         std::size_t(pulse.shape(1)), pulse.data()};
    const SampleTimes times{std::size_t(starts.size()), count, starts.data(), step};
    Array<Complex> out(Shape{starts.size(), py::ssize_t(count)});
    without_gil([&] {
        filter_pulse(samples.data(), samples.size(), frequency, bank, times, out.mutable_data());
    });
    return out;
}

Array<std::uint8_t> decode(const Array<float>& llrs, std::uint32_t count) {
    check_shape(llrs, {2 * (py::ssize_t(count) + 6)}, "llrs");
    Array<std::uint8_t> bits(count);
    without_gil([&] { viterbi_decode(llrs.data(), count, bits.mutable_data()); });
    return bits;
}

}  // namespace

void bind_modem(py::module_& module) {
    module.def("filter_pulse", filter);
    module.def("viterbi_decode", decode);
}

}  // namespace gr::afdm::bindings
