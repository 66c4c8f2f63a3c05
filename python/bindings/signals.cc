// Transform, QAM, channels and noise.
#include "arrays.h"

#include <gnuradio/afdm/daft.h>
#include <gnuradio/afdm/qam.h>

namespace gr::afdm::bindings {
namespace {

Array<Complex> modulate(const Daft& daft, const Array<Complex>& symbols, unsigned short prefix,
                        const Execution& execution) {
    check_shape(symbols, {kAny, daft.size()}, "symbols");
    Array<Complex> samples(Shape{symbols.shape(0), prefix + daft.size()});
    without_gil([&] {
        daft.modulate(symbols.data(), samples.mutable_data(), symbols.shape(0), prefix, execution);
    });
    return samples;
}

Array<Complex> demodulate(const Daft& daft, const Array<Complex>& samples, unsigned short prefix,
                          const Execution& execution) {
    check_shape(samples, {kAny, prefix + daft.size()}, "samples");
    Array<Complex> symbols(Shape{samples.shape(0), daft.size()});
    without_gil([&] {
        daft.demodulate(samples.data(), symbols.mutable_data(), samples.shape(0), prefix,
                        execution);
    });
    return symbols;
}

Array<Complex> map(const Array<std::uint8_t>& bits) {
    check_shape(bits, {kAny, kAny}, "bits");
    Array<Complex> symbols(bits.shape(0));
    without_gil(
        [&] { map_bits(bits.data(), symbols.mutable_data(), bits.shape(0), bits.shape(1)); });
    return symbols;
}

Array<std::uint8_t> slice(const Array<Complex>& symbols, unsigned char bits_per_symbol) {
    Array<std::uint8_t> bits(symbols.size() * bits_per_symbol);
    without_gil([&] {
        slice_symbols(symbols.data(), bits.mutable_data(), symbols.size(), bits_per_symbol);
    });
    return bits;
}

Array<float> llrs(const Array<Complex>& symbols, const Array<float>& variances,
                  unsigned char bits_per_symbol) {
    check_shape(variances, {symbols.size(), 2}, "variances");
    Array<float> values(symbols.size() * bits_per_symbol);
    without_gil([&] {
        symbol_llrs(symbols.data(), variances.data(), values.mutable_data(), symbols.size(),
                    bits_per_symbol);
    });
    return values;
}

ChannelArrays from_taps(const Array<Complex>& taps) {
    check_shape(taps, {kAny, kAny, kAny}, "taps");
    return {{int(taps.shape(1)) - 1, taps.data()}, taps.shape(0), taps.shape(2), {taps}};
}

ChannelArrays from_paths(const Array<Complex>& gains, const Array<std::int32_t>& delays,
                         const Array<float>& dopplers, int max_delay) {
    check_shape(gains, {kAny, kAny}, "gains");
    check_shape(delays, {gains.shape(0), gains.shape(1)}, "delays");
    check_shape(dopplers, {gains.shape(0), gains.shape(1)}, "dopplers");
    return {{max_delay, nullptr, int(gains.shape(1)), gains.data(), delays.data(), dopplers.data()},
            gains.shape(0),
            kAny,
            {gains, delays, dopplers}};
}

ChannelArrays from_shapes(const Array<Complex>& gains, const Array<std::int32_t>& delays,
                          const Array<Complex>& shapes, const Array<std::int32_t>& rows,
                          int max_delay) {
    check_shape(gains, {kAny, kAny}, "gains");
    check_shape(delays, {gains.shape(0), gains.shape(1)}, "delays");
    check_shape(shapes, {kAny, kAny}, "shapes");
    check_shape(rows, {gains.shape(0), gains.shape(1)}, "rows");
    if (std::any_of(rows.data(), rows.data() + rows.size(),
                    [&](int row) { return row < 0 || row >= shapes.shape(0); })) {
        throw py::value_error("rows must point into shapes");
    }
    return {{max_delay, nullptr, int(gains.shape(1)), gains.data(), delays.data(), nullptr,
             shapes.data(), rows.data()},
            gains.shape(0),
            shapes.shape(1),
            {gains, delays, shapes, rows}};
}

Array<Complex> convolve(const Array<Complex>& samples, int prefix,
                        const std::optional<Array<Complex>>& preceding,
                        const ChannelArrays& channels, const Execution& execution) {
    const Frames sent = frames_of(samples, prefix);
    if (preceding) {
        check_shape(*preceding, {samples.shape(0), prefix}, "preceding");
    }
    Array<Complex> received(Shape{samples.shape(0), samples.shape(1)});
    without_gil([&] {
        propagate(sent, preceding ? preceding->data() : nullptr, channels.checked_for(sent),
                  received.mutable_data(), execution);
    });
    return received;
}

void noise(Array<Complex> samples, float variance, std::uint64_t key, std::uint64_t position,
           const Execution& execution) {
    Complex* values = samples.mutable_data();
    without_gil([&] { add_noise(values, samples.size(), variance, key, position, execution); });
}

}  // namespace

void bind_signals(py::module_& module) {
    py::class_<Daft>(module, "Daft")
        .def(py::init<int, double, double>())
        .def("modulate", modulate)
        .def("demodulate", demodulate);
    py::class_<ChannelArrays>(module, "Channels")
        .def_static("from_taps", from_taps)
        .def_static("from_paths", from_paths)
        .def_static("from_shapes", from_shapes);
    module.def("map_bits", map);
    module.def("slice_symbols", slice);
    module.def("symbol_llrs", llrs);
    module.def("propagate", convolve);
    module.def("add_noise", noise, py::arg("samples").noconvert(), py::arg("variance"),
               py::arg("key"), py::arg("position"), py::arg("execution"));
}

}  // namespace gr::afdm::bindings
