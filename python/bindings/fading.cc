// The channel emulator's loops.
#include "arrays.h"

#include <gnuradio/afdm/fading.h>

namespace gr::afdm::bindings {
namespace {

Array<Complex> filter(const Array<Complex>& samples, const Array<double>& times,
                      const Array<Complex>& values, const Array<std::int64_t>& delays) {
    check_shape(times, {kAny}, "times");
    check_shape(delays, {kAny}, "delays");
    check_shape(values, {kAny, delays.size()}, "values");
    check_shape(samples, {times.size() + delays.at(delays.size() - 1)}, "samples");
    const VaryingTaps taps{std::size_t(values.shape(0)), std::size_t(delays.size()), values.data(),
                           delays.data()};
    Array<Complex> out(times.size());
    without_gil([&] {
        filter_varying(samples.data(), times.data(), times.size(), taps, out.mutable_data());
    });
    return out;
}

Array<Complex> resample_at(const Array<Complex>& samples, const Array<std::int64_t>& first,
                           const Array<float>& fractions, const Array<float>& filters) {
    check_shape(fractions, {first.size()}, "fractions");
    check_shape(filters, {kAny, kAny}, "filters");
    const FilterBank bank{std::size_t(std::max<py::ssize_t>(filters.shape(0) - 1, 0)),
                          std::size_t(filters.shape(1)), filters.data()};
    Array<Complex> out(first.size());
    without_gil([&] {
        resample(samples.data(), samples.size(), first.data(), fractions.data(), first.size(), bank,
                 out.mutable_data());
    });
    return out;
}

}  // namespace

void bind_fading(py::module_& module) {
    module.def("filter_varying", filter);
    module.def("resample", resample_at);
}

}  // namespace gr::afdm::bindings
