"""The blocks give what the array interface gives, however the stream is cut."""

import numpy as np
import pytest
from gnuradio import afdm, blocks, gr
from gnuradio.afdm.blocks.base import Block, channel_item
from gnuradio.afdm.channel import noise_variance, random_bits
from gnuradio.afdm.phy import csi

SMALL = afdm.Waveform(n=33, cpp_len=7, modulation="16qam", c1=0.0371)


def bits_for(waveform, frames):
    return random_bits(1, 0, frames, waveform.bits_per_frame)


def chain(graph, waveform, bits, emulator, detector, chunk=None):
    source, modulator = graph.source(bits, chunk), afdm.modulator(waveform)
    for block in (modulator, emulator, detector) if chunk else ():
        block.set_max_noutput_items(chunk)
    graph.connect(source, modulator, emulator, detector)
    if detector.input_signature().max_streams() > 1:
        graph.connect((emulator, 1), (detector, 1))
    return source


@pytest.mark.parametrize("chunk", [7, 41, 1000, None])
def test_the_chain_equals_the_array_interface(graph, chunk):
    bits = bits_for(SMALL, 40)
    emulator = afdm.channel_emulator(SMALL, snr_db=9, seed=0)
    detector = afdm.ep_t_detector(SMALL, llr=True, symbols=True)
    chain(graph, SMALL, bits, emulator, detector, chunk)
    sinks = [graph.sink((detector, port), t) for port, t in enumerate([np.uint8, "f", "F"])]
    afdm.run(graph)

    channel = afdm.Channel()
    faded, paths = channel.fade(SMALL, SMALL.modulate(SMALL.map(bits)), seed=0)
    received = channel.receive(faded, noise_variance(9), seed=0)
    expected = afdm.detect(SMALL, received, paths, noise_variance(9), "ep-t")
    assert (expected.bits != bits).any()
    for sink, values in zip(sinks, [expected.bits, expected.llr, expected.symbols], strict=True):
        np.testing.assert_array_equal(sink.data(), values.reshape(-1))


@pytest.mark.parametrize("frames", [0, 1, 1.5, 700])
def test_every_whole_frame_comes_out_and_the_graph_ends(graph, frames):
    waveform = afdm.Waveform()
    bits = bits_for(waveform, 700).reshape(-1)[: int(frames * waveform.bits_per_frame)]
    detector = afdm.ep_af_detector(waveform)
    chain(
        graph,
        waveform,
        bits,
        afdm.channel_emulator(waveform, "static", snr_db=60, seed=1),
        detector,
    )
    sink = graph.sink(detector, np.uint8)
    afdm.run(graph)
    np.testing.assert_array_equal(sink.data(), bits[: int(frames) * waveform.bits_per_frame])


def test_frames_longer_than_any_stock_buffer(graph):
    waveform = afdm.Waveform(n=65536, cpp_len=2, modulation="256qam")
    source = graph.source(bits_for(waveform, 2))
    emulator = afdm.channel_emulator(waveform, "awgn", snr_db=60, seed=1)
    detector, probe = afdm.detector(waveform, "mmse"), afdm.ber_probe(waveform)
    graph.connect(source, afdm.modulator(waveform), emulator, blocks.copy(8), detector, probe)
    graph.connect((emulator, 1), (detector, 1))
    graph.connect(source, blocks.copy(1), (probe, 1))
    afdm.run(graph)
    assert probe.counts() == (2 * waveform.bits_per_frame, 0, 2, 0)


def test_symbols_and_tags_pass_through_modulator_and_demodulator(new_graph):
    symbols = np.exp(1j * np.arange(3 * SMALL.n)).astype(np.complex64)
    samples, tags = new_graph().through(afdm.modulator(SMALL, "symbols"), symbols, 5, [0, 66])
    assert tags == {0: 0, 66: 2 * SMALL.frame_len}
    bins, tags = new_graph().through(afdm.demodulator(SMALL), samples, 5, [SMALL.frame_len])
    assert tags == {SMALL.frame_len: SMALL.n}
    np.testing.assert_allclose(bins, symbols, atol=1e-5)


@pytest.mark.parametrize("waveform", [None, SMALL])
@pytest.mark.parametrize("chunk", [3, None])
def test_an_identity_channel_returns_every_sample_and_tag_in_place(graph, waveform, chunk):
    samples, places = np.exp(1j * np.arange(301.0) ** 2).astype(np.complex64), [0, 39, 40, 300]
    emulator = afdm.channel_emulator(waveform, "awgn", snr_db=np.inf, seed=0)
    if waveform:
        states = graph.sink((emulator, 1), vlen=waveform.csi_len)
    received, tags = graph.through(emulator, samples, chunk, places)
    np.testing.assert_array_equal(received, samples)
    assert tags == dict(zip(places, places, strict=True))
    if waveform:
        assert (len(states.data()), len(states.tags())) == (7 * waveform.csi_len, 0)


def test_tags_follow_their_samples_under_a_clock_error(graph):
    emulator = afdm.channel_emulator(None, "awgn", clock_ppm=5000, seed=0)
    emulator.set_max_noutput_items(100)
    received, tags = graph.through(emulator, np.ones(10_000, np.complex64), None, [0, 8000])
    assert (len(received), tags) == (10_050, {0: 0, 8000: 8040})


def test_the_channel_port_does_not_shrink_the_batches(graph):
    waveform, batches = afdm.Waveform(), []
    emulator = afdm.channel_emulator(waveform, seed=1)
    process = emulator._stream.process_with_states
    emulator._stream.process_with_states = lambda *a: batches.append(len(a[0])) or process(*a)
    graph.connect(graph.source(np.zeros(400 * waveform.frame_len, np.complex64)), emulator)
    graph.connect(emulator, blocks.null_sink(gr.sizeof_gr_complex))
    graph.connect((emulator, 1), blocks.null_sink(8 * waveform.csi_len))
    afdm.run(graph)
    assert max(batches) >= 100 * waveform.frame_len


def test_setters_take_effect_while_running(graph):
    waveform, seen = afdm.Waveform(), []
    emulator = afdm.channel_emulator(waveform, snr_db=10, seed=1)

    def watch(inputs, _):
        paths, noise_var = csi.unpack(waveform, inputs[0])
        seen.append((noise_var[-1], np.abs(paths.dopplers[-1]).max()))
        emulator.set_snr_db(30)
        emulator.set_max_doppler(0)
        watcher.consume(0, len(inputs[0]))

    watcher = Block("watcher", [channel_item(waveform)], [])
    watcher.process = watch
    samples = blocks.head(8, 3000 * waveform.frame_len)
    graph.connect(blocks.null_source(8), samples, emulator, blocks.null_sink(8))
    graph.connect((emulator, 1), watcher)
    afdm.run(graph)
    assert seen[0][0] == pytest.approx(0.1) and seen[0][1] > 0.1
    assert seen[-1] == (pytest.approx(0.001), 0)
