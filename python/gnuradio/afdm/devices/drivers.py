"""The blocks of gr-uhd and of gr-soapy behind one interface. Frequencies and rates are in Hz."""

from importlib import import_module
from types import ModuleType
from typing import Any

Ranges = list[tuple[float, float]]


def load_driver(name: str) -> ModuleType:
    """The module `gnuradio.uhd` or `gnuradio.soapy`."""
    try:
        return import_module(f"gnuradio.{name}")
    except ImportError as error:
        raise RuntimeError(f"this GNU Radio has no gr-{name} ({error})") from None


class UhdDriver:
    """One direction of one channel of a USRP. Each `set_` method returns what was really set.

    Attributes:
        block: The source or the sink. Nothing is sent before its flowgraph starts.
        port: The block's port that carries the channel. Any lower ones must be connected too.
    """

    def __init__(self, arguments: str, channel: int, transmit: bool) -> None:
        self._uhd = uhd = load_driver("uhd")

        def open_block(index: int) -> Any:
            stream = uhd.stream_args(cpu_format="fc32", args="", channels=[index])
            # With no length tag the amplifier stays on between bursts, so no burst's start is lost.
            return (uhd.usrp_sink if transmit else uhd.usrp_source)(arguments, stream)

        if transmit and channel:
            # The sink starts a thread before it refuses a channel, and that thread may then crash.
            # While this first block lives, UHD shares the open device with the second.
            first = open_block(0)
            boards = range(first.get_num_mboards())
            if channel >= (count := sum(len(first.get_subdev_spec(b).split()) for b in boards)):
                raise ValueError(f"its last channel for sending is {count - 1}")
        self.block: Any = open_block(channel)
        self.port = 0

    def set_subdevice(self, name: str) -> None:
        """Choose the daughterboards behind the channels."""
        self.block.set_subdev_spec(name, 0)

    def references(self, kind: str) -> list[str]:
        """The sources of `clock` or of `time`."""
        return list(getattr(self.block, f"get_{kind}_sources")(0))

    def set_reference(self, kind: str, name: str) -> None:
        """Choose one of `references`."""
        getattr(self.block, f"set_{kind}_source")(name, 0)

    def is_locked(self, clock_source: str) -> bool | None:
        """Whether the clock has locked to this reference. None if it has no sensor to say."""
        sensor = "mimo_locked" if clock_source == "mimo" else "ref_locked"
        has_sensor = sensor in self.block.get_mboard_sensor_names(0)
        return self.block.get_mboard_sensor(sensor, 0).to_bool() if has_sensor else None

    def set_sample_rate(self, rate: float) -> float:
        """UHD takes the nearest rate that it has."""
        self.block.set_samp_rate(rate)
        return self.sample_rate()

    def sample_rate(self) -> float:
        """The rate now, which tuning the other direction may have changed."""
        return float(self.block.get_samp_rate())

    def antennas(self) -> list[str]:
        """The names of the ports."""
        return list(self.block.get_antennas(0))

    def antenna(self) -> str:
        """The port in use."""
        return str(self.block.get_antenna(0))

    def set_antenna(self, name: str) -> None:
        """Choose one of `antennas`."""
        self.block.set_antenna(name, 0)

    def set_frequency(self, frequency: float, lo_offset: float | None) -> tuple[float, float]:
        """Returns the carrier and the local oscillator."""
        # With an offset, even of 0, UHD no longer picks the one that suits the daughterboard.
        request = self._uhd.tune_request(frequency, *([] if lo_offset is None else [lo_offset]))
        oscillator = self.block.set_center_freq(request, 0).actual_rf_freq
        return self.block.get_center_freq(0), oscillator

    def bandwidths(self) -> Ranges:
        """What the analogue filter can be set to. None if it is fixed."""
        try:
            offered = self.block.get_bandwidth_range(0)
            lowest, highest = offered.start(), offered.stop()
        except RuntimeError:  # an empty range
            return []
        return [(lowest, highest)] if lowest < highest else []

    def set_bandwidth(self, bandwidth: float) -> float:
        """The width of the analogue filter, around the local oscillator."""
        self.block.set_bandwidth(bandwidth, 0)
        return float(self.block.get_bandwidth(0))

    def gains(self) -> tuple[float, float]:
        """The lowest and the highest, in dB."""
        offered = self.block.get_gain_range(0)
        return offered.start(), offered.stop()

    def set_gain(self, gain: float) -> float:
        """In dB."""
        self.block.set_gain(gain, 0)
        return float(self.block.get_gain(0))


class SoapyDriver:
    """As `UhdDriver`, for a SoapySDR device.

    gr-soapy can only open channels 0 to n, so the lower ones are opened too, and left silent.
    """

    def __init__(
        self, arguments: str, channel: int, transmit: bool, lo_offset: float | None
    ) -> None:
        soapy = load_driver("soapy")
        device = arguments if "=" in arguments or not arguments else f"driver={arguments}"
        tune = f"OFFSET={lo_offset!r}" if lo_offset else ""
        # Never give the sink a length tag name: it then counts from a number that it has not set.
        make = soapy.sink if transmit else soapy.source
        try:
            self.block: Any = make(device, "fc32", channel + 1, "", "", [tune], [""])
        except ValueError as error:
            if "argument OFFSET" in str(error):
                raise ValueError(_NO_MIXER) from None
            raise
        self.port = channel

    def set_subdevice(self, name: str) -> None:
        """Soapy calls it the frontend mapping."""
        self.block.set_frontend_mapping(name)

    def references(self, kind: str) -> list[str]:
        """The sources of `clock` or of `time`."""
        return list(getattr(self.block, f"list_{kind}_sources")())

    def set_reference(self, kind: str, name: str) -> None:
        """Choose one of `references`."""
        getattr(self.block, f"set_{kind}_source")(name)

    def is_locked(self, clock_source: str) -> bool | None:
        """Not known: in Python, gr-soapy's `read_sensor` gives a default and never the reading."""
        return None

    def set_sample_rate(self, rate: float) -> float:
        """gr-soapy refuses a rate that is not on offer, so the next higher one is asked for."""
        rate = at_least(rate, _ranges(self.block.get_sample_rate_range(self.port)))
        for channel in range(self.port + 1):
            self.block.set_sample_rate(channel, rate)
        return self.sample_rate()

    def sample_rate(self) -> float:
        """The rate now, which tuning the other direction may have changed."""
        return float(self.block.get_sample_rate(self.port))

    def antennas(self) -> list[str]:
        """The names of the ports."""
        return list(self.block.list_antennas(self.port))

    def antenna(self) -> str:
        """The port in use."""
        return str(self.block.get_antenna(self.port))

    def set_antenna(self, name: str) -> None:
        """Choose one of `antennas`."""
        self.block.set_antenna(self.port, name)

    def set_frequency(self, frequency: float, lo_offset: float | None) -> tuple[float, float]:
        """Returns the carrier and the local oscillator."""
        elements = self.block.list_frequencies(self.port)
        # Soapy gives the offset to the next tuning element, even if that is a clock correction.
        if lo_offset and "BB" not in elements:
            raise ValueError(_NO_MIXER)
        for channel in range(self.port + 1):  # a silent channel's oscillator leaks too
            self.block.set_frequency(channel, frequency)
        carrier = self.block.get_frequency(self.port)
        return carrier, self.block.get_frequency(self.port, "RF") if "RF" in elements else carrier

    def bandwidths(self) -> Ranges:
        """What the analogue filter can be set to. None if it is fixed."""
        return _ranges(self.block.get_bandwidth_range(self.port))

    def set_bandwidth(self, bandwidth: float) -> float:
        """The width of the analogue filter, around the local oscillator."""
        self.block.set_bandwidth(self.port, bandwidth)
        return float(self.block.get_bandwidth(self.port))

    def gains(self) -> tuple[float, float]:
        """The lowest and the highest, in dB."""
        return _ranges([self.block.get_gain_range(self.port)])[0]

    def set_gain(self, gain: float) -> float:
        """In dB. Automatic gain is turned off, since a gain that moves within a burst spoils it."""
        if self.block.has_gain_mode(self.port):
            self.block.set_gain_mode(self.port, False)
        for channel in range(self.port):
            self.block.set_gain(channel, self.block.get_gain_range(channel).minimum())
        self.block.set_gain(self.port, gain)
        return float(self.block.get_gain(self.port))


Driver = UhdDriver | SoapyDriver
_NO_MIXER = "this radio cannot offset its oscillator; tune beside the signal and use --shift"


def at_least(wanted: float, offered: Ranges) -> float:
    """The least value on offer that is no lower than `wanted`, or else the highest."""
    enough = [max(wanted, low) for low, high in offered if high >= wanted]
    return min(enough, default=max((high for _, high in offered), default=wanted))


def _ranges(offered: Any) -> Ranges:
    return [(each.minimum(), each.maximum()) for each in offered]
