"""Stand-ins for gr-uhd and gr-soapy, which open no device.

Every call is checked against the signatures of the installed bindings, and the sinks enforce the
rules for tagged bursts. Behaviour follows the 3.10 sources of usrp_sink_impl and soapy/block_impl.
"""

import itertools
import re
from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import gr
from gnuradio import soapy as real_soapy
from gnuradio import uhd as real_uhd

FREQUENCIES = 70e6, 6e9
GAINS = 0.0, 76.0
ANTENNAS = ["TX/RX", "RX2"]


def _is_of_type(value, annotation):
    if re.match(r"(?i)(list|.*sequence)\[str\]", annotation):
        return isinstance(value, list) and all(isinstance(item, str) for item in value)
    if "." in annotation and "Supports" not in annotation:
        return annotation.rpartition(".")[2] in [kind.__name__ for kind in type(value).__mro__]
    plain = {"float": (float, int), "int": (int,), "str": (str,), "bool": (bool,)}
    return type(value) in plain[re.search("float|int|str|bool", annotation.lower())[0]]


def check_call(real_class, name, arguments):
    """Fails unless one of the real method's overloads takes these arguments."""
    overloads = re.findall(rf"{name}\(self: [\w.]+(.*)\) ->", getattr(real_class, name).__doc__)
    for overload in overloads:
        parameters = re.findall(r", \w+: ([^,=]+?)( = [^,]*)?(?=,|$)", overload)
        needed = sum(not default for _, default in parameters)
        if needed <= len(arguments) <= len(parameters) and all(
            _is_of_type(value, annotation)
            for value, (annotation, _) in zip(arguments, parameters, strict=False)
        ):
            return
    raise AssertionError(f"{real_class.__name__}.{name}{arguments} fits none of {overloads}")


class Air:
    """What the stand-in radios have sent, or will hear."""

    def __init__(self):
        self.calls, self.bursts, self.faults = [], [], []
        self.samples = np.zeros(0, np.complex64)
        self.overflows_at = []
        self.rate_for = lambda asked: asked
        self.stalls = False
        self.tuning_elements = ["RF", "BB"]
        self.locks = itertools.repeat(True)

    def arguments_of(self, name):
        return [arguments for called, arguments in self.calls if called == name]


class _Device:
    """Stands between the code under test and a block, and lets only checked calls through."""

    def __init__(self, air, real_class, block, arguments):
        check_call(real_class, "__init__", arguments)
        air.calls.append(("__init__", arguments))
        self._air, self._real, self._block = air, real_class, block
        self._rate = self._frequency = None

    def to_basic_block(self):
        assert self._rate and self._frequency, "connected before it was tuned"
        return self._block.to_basic_block()

    def __getattr__(self, name):
        def call(*arguments):
            check_call(self._real, name, arguments)
            self._air.calls.append((name, arguments))
            return self._answer(name, arguments)

        return call

    def _answer(self, name, arguments):
        is_uhd = "usrp" in self._real.__name__
        value = arguments[0 if is_uhd else -1] if arguments else None
        if name in ("set_samp_rate", "set_sample_rate"):
            self._rate = self._air.rate_for(value)
        elif name in ("set_center_freq", "set_frequency"):
            self._frequency = float(np.clip(float(value), *FREQUENCIES))
        elif name == "set_length_tag_name":
            self._block.length_tag = value
        elif name == "get_mboard_sensor":
            return SimpleNamespace(to_bool=lambda: next(self._air.locks))
        return {
            "get_samp_rate": self._rate,
            "get_sample_rate": self._rate,
            "get_center_freq": self._frequency,
            "get_frequency": self._frequency,
            "get_antennas": ANTENNAS,
            "list_antennas": ANTENNAS,
            "list_frequencies": self._air.tuning_elements,
            "get_mboard_sensor_names": ["ref_locked"],
            "has_gain_mode": True,
            "get_gain_range": (real_uhd.meta_range_t if is_uhd else real_soapy.range_t)(*GAINS),
        }.get(name)


class _Sink(gr.basic_block):
    def __init__(self, air, length_tag=None):
        gr.basic_block.__init__(self, "stand_in_sink", [np.complex64], [])
        self.air, self.length_tag = air, length_tag

    def general_work(self, inputs, outputs):
        samples = inputs[0]
        if self.air.stalls:
            return -1
        tags = self.get_tags_in_window(0, 0, len(samples))
        lengths = {
            tag.offset - self.nitems_read(0): pmt.to_long(tag.value)
            for tag in tags
            if str(tag.key) == self.length_tag
        }
        length = lengths.get(0, len(samples))
        faults = {
            "samples outside a burst": 0 not in lengths,
            "underrun: a burst came in parts": length > len(samples),
            "a burst began inside another": any(0 < start < length for start in lengths),
            "beyond full scale": not np.abs(samples.view(np.float32)).max() <= 1,
        }
        self.air.faults += [fault for fault, has_happened in faults.items() if has_happened]
        self.air.bursts.append(samples[:length].copy())
        self.consume(0, min(length, len(samples)))
        return 0


class _Source(gr.sync_block):
    """Plays the air's samples, and then silence for as long as it runs."""

    def __init__(self, air):
        gr.sync_block.__init__(self, "stand_in_source", [], [np.complex64])
        self.air = air

    def work(self, inputs, outputs):
        if self.air.stalls:
            return -1
        out, start = outputs[0][:4000], self.nitems_written(0)
        heard = self.air.samples[start : start + len(out)]
        out[: len(heard)], out[len(heard) :] = heard, 0
        for offset in (0, *self.air.overflows_at):
            if start <= offset < start + len(out):
                time = pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(0.0))
                self.add_item_tag(0, offset, pmt.intern("rx_time"), time)
        return len(out)


def drivers(air):
    """What `devices._load_driver` gives. Of the real modules, only plain value types are in it."""
    return {
        "uhd": SimpleNamespace(
            stream_args=real_uhd.stream_args,
            tune_request=real_uhd.tune_request,
            usrp_sink=lambda *a: _Device(air, real_uhd.usrp_sink, _Sink(air, a[2]), a),
            usrp_source=lambda *a: _Device(air, real_uhd.usrp_source, _Source(air), a),
        ),
        "soapy": SimpleNamespace(
            sink=lambda *a: _Device(air, real_soapy.sink, _Sink(air), a),
            source=lambda *a: _Device(air, real_soapy.source, _Source(air), a),
        ),
    }
