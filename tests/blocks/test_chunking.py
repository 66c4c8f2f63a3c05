"""Each streaming block gives the array interface's result, wherever the scheduler cuts."""

import numpy as np
from gnuradio import afdm
from gnuradio.afdm.phy import csi
from hypothesis import given, settings
from hypothesis import strategies as st

import dense
from properties.cases import generators, random_paths, waveforms

few = settings(max_examples=15)
chunks = st.integers(5, 400)
frame_counts = st.integers(1, 6)


def and_a_cut_frame(frames, rng):
    """The frames as a stream, which goes on for less than another."""
    return np.concatenate([frames.reshape(-1), frames[0, : rng.integers(frames.shape[1])]])


@few
@given(waveforms(), frame_counts, chunks, generators)
def test_modulator_and_demodulator(new_graph, waveform, frames, chunk, rng):
    bits = rng.integers(0, 2, (frames, waveform.bits_per_frame), np.uint8)
    sent = waveform.modulate(waveform.map(bits))
    samples, _ = new_graph().through(afdm.modulator(waveform), and_a_cut_frame(bits, rng), chunk)
    np.testing.assert_array_equal(samples, sent.reshape(-1))
    bins, _ = new_graph().through(afdm.demodulator(waveform), and_a_cut_frame(sent, rng), chunk)
    np.testing.assert_array_equal(bins, waveform.demodulate(sent).reshape(-1))


@few
@given(waveforms(), st.sampled_from(["auto", "ep-t", "mmse"]), frame_counts, chunks, generators)
def test_detector(new_graph, waveform, name, frames, chunk, rng):
    paths = random_paths(waveform, rng, frames)
    received = dense.transmit(waveform, rng, paths, frames, 0.1)[1]
    graph, detector = new_graph(), afdm.detector(waveform, name, llr=True)
    if not waveform.pilots:
        items = csi.pack(waveform, paths, 0.1)
        graph.connect(graph.source(items, vlen=waveform.csi_len), (detector, 1))
    llr = graph.sink((detector, 1), np.float32)
    bits, _ = graph.through(detector, and_a_cut_frame(received, rng), chunk, dtype=np.uint8)
    known = () if waveform.pilots else (paths, 0.1)
    expected = afdm.detect(waveform, received, *known, detector=name)
    np.testing.assert_array_equal(bits, expected.bits.reshape(-1))
    np.testing.assert_array_equal(llr.data(), expected.llr.reshape(-1))


@few
@given(waveforms(), st.booleans(), st.sampled_from([0, 300]), st.booleans(), chunks, generators)
def test_channel_emulator(new_graph, waveform, fades, ppm, frame_sync, chunk, rng):
    paths = {"delay": [0, waveform.cpp_len], "power_db": [0, -3]}
    model = {"paths": paths} if fades else {"num_paths": waveform.cpp_len + 1}
    channel = afdm.Channel(**model, max_doppler=waveform.max_doppler, clock_ppm=ppm)
    options = {"snr_db": 10, "seed": 1, "frame_sync": frame_sync}
    sent = dense.complex_normal(rng, rng.integers(600)).astype(np.complex64)
    graph, emulator = new_graph(), afdm.channel_emulator(waveform, channel, **options)
    emulator.set_max_noutput_items(int(rng.integers(5, 400)))
    states = graph.sink((emulator, 1), vlen=waveform.csi_len)
    received, _ = graph.through(emulator, sent, chunk)
    expected = afdm.ChannelStream(channel, waveform, **options).process_with_states(sent)
    np.testing.assert_array_equal(received, expected[0])
    np.testing.assert_array_equal(states.data(), expected[1].reshape(-1))


@few
@given(waveforms(), frame_counts, chunks, chunks, generators)
def test_ber_probe(new_graph, waveform, frames, chunk, reference_chunk, rng):
    sent = rng.integers(0, 2, (frames, waveform.bits_per_frame), np.uint8)
    wrong = rng.random(sent.shape) < 1 / waveform.bits_per_frame
    graph, probe = new_graph(), afdm.ber_probe(waveform)
    graph.connect(graph.source(sent, reference_chunk), (probe, 1))
    running, _ = graph.through(probe, sent ^ wrong, chunk, dtype=np.float32)
    assert probe.counts() == (sent.size, wrong.sum(), frames, wrong.any(axis=1).sum())
    expected = wrong.mean(axis=1).cumsum() / np.arange(1, frames + 1)
    np.testing.assert_allclose(running, expected, rtol=1e-6)
