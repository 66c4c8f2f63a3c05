import numpy as np
import pmt
import pytest
from gnuradio import afdm, blocks

WAVEFORM = afdm.Waveform(n=5, cpp_len=0)


@pytest.mark.parametrize("chunk", [3, 17, None])
def test_counts_stream_and_message(graph, chunk):
    received = np.zeros(45, np.uint8)
    received[[0, 9, 20, 44]] = 1
    probe, messages = afdm.ber_probe(WAVEFORM), blocks.message_debug()
    graph.connect(graph.source(np.zeros(45, np.uint8)), (probe, 1))
    graph.msg_connect(probe, "stats", messages, "store")
    running, _ = graph.through(probe, received, chunk, dtype=np.float32)
    np.testing.assert_allclose(running, [2 / 10, 2 / 20, 3 / 30, 3 / 40], rtol=1e-6)
    expected = {
        "bits": 45,
        "bit_errors": 4,
        "frames": 4,
        "frame_errors": 2,
        "ber": 4 / 45,
        "fer": 0.5,
    }
    assert {name: getattr(probe, name)() for name in expected} == expected
    assert pmt.to_python(messages.get_message(messages.num_messages() - 1)) == expected
    probe.reset()
    assert (probe.bits(), probe.ber()) == (0, 0)


def test_it_finishes_when_frames_are_lost(graph):
    bits = np.random.default_rng(0).integers(0, 2, 3_000_000, np.uint8)
    source, probe = graph.source(bits), afdm.ber_probe(WAVEFORM)
    graph.connect(source, blocks.keep_m_in_n(1, 10, 30, 0), probe)
    graph.connect(source, (probe, 1))
    afdm.run(graph)
    kept = bits.reshape(-1, 30)[:, :10].reshape(-1)
    assert (probe.bits(), probe.bit_errors()) == (len(kept), np.sum(kept != bits[: len(kept)]))
