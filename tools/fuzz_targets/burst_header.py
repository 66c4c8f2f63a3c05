"""Any header, sent over the air with a right CRC or a wrong one, is followed, named or dropped."""

import binascii

import numpy as np
from gnuradio.afdm.link import MAX_PAYLOAD, Receiver, Transmitter
from gnuradio.afdm.link.header import Header, UnknownFormat, parse_header

REFUSALS = ()
PAYLOAD = b"AFDM"


class Forger(Transmitter):
    """Sends `header` in front of a payload that it need not describe."""

    def __init__(self, header):
        super().__init__()
        self._forged = type("Forged", (Header,), {"pack": lambda _: header})

    def _header(self, length, sequence):
        return self._forged(*super()._header(length, sequence))


def seeds():
    headers = [Header("4qam", "conv", 4, 0), Header("256qam", "none", MAX_PAYLOAD, 2**32 - 1)]
    return [header.pack() for header in headers]


def outcome(data):
    try:
        header = parse_header(data)
    except UnknownFormat:
        return "unknown"
    if header is None:
        return "damaged"
    assert header.pack() == data and header.length <= MAX_PAYLOAD
    return "known"


def run(data):
    outcome(data)
    # The fuzzer would never guess a CRC.
    fields = data[:8].ljust(8, b"\0")
    sealed = fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2, "big")
    expected = outcome(sealed)
    assert expected != "damaged"
    receiver = Receiver()
    samples = np.concatenate([Forger(sealed).burst(PAYLOAD), Transmitter().burst(b"next")])
    payloads = [packet.payload for packet in receiver.feed(samples) + receiver.flush()]
    assert payloads in ([b"next"], [PAYLOAD, b"next"])
    assert receiver.counters.unknown_version == (expected == "unknown")
    assert receiver.counters.header_failed == 0
