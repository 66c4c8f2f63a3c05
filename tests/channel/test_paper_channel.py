import json
import pickle

import numpy as np
import pytest
from gnuradio import afdm
from gnuradio.afdm.channel import MODEL_NAMES, random_bits
from gnuradio.afdm.phy import csi
from gnuradio.afdm.phy.paths import as_taps
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

WAVEFORM = afdm.Waveform(n=60, cpp_len=30)
RAYS = {"delay": [0, 2.5], "gain": [1, 0.5j], "doppler_hz": [100, -9e3]}
FAULTS = {"clock_ppm": -800, "freq_offset_hz": 3e3, "phase_noise_hz": 50, "iq_gain_db": 1,
          "iq_phase_deg": 3, "dc_offset": 0.1j, "clip_level": 1.5}  # fmt: skip


def signal(*shape):
    return np.exp(2j * np.pi * np.random.default_rng(0).random(shape)).astype(np.complex64)


def test_the_papers_paths_have_the_papers_statistics():
    _, paths = afdm.Channel(max_doppler=2).fade(WAVEFORM, signal(4000, 90), seed=1)
    np.testing.assert_array_equal(paths.delays, np.arange(8))
    powers = 8 * np.abs(paths.gains.ravel()) ** 2
    assert stats.kstest(powers, "expon").pvalue > 0.01
    assert stats.kstest(np.arccos(paths.dopplers.ravel() / 2) / np.pi, "uniform").pvalue > 0.01
    assert abs(np.mean(paths.gains[1:] * paths.gains[:-1].conj())) < 0.003
    _, static = afdm.Channel("static").fade(WAVEFORM, signal(2, 90), seed=1)
    assert static.gains.shape == (2, 9) and not static.dopplers.any()


@pytest.mark.parametrize("delay", [7, 30])
def test_a_fixed_list_convolves_the_stream_prefix_and_all(delay):
    sent, gains, delays, dopplers = signal(400), [0.8, 0.5j, 0.1], [0, delay, delay], [0.3, -1, 0]
    channel = afdm.Channel(paths=afdm.Paths(gains, delays, dopplers))
    stream = afdm.ChannelStream(channel, WAVEFORM, seed=0)
    received = np.concatenate([stream.process(piece) for piece in np.split(sent, [5, 180, 333])])
    times = np.arange(400) - WAVEFORM.cpp_len
    expected = sum(
        gain * np.exp(2j * np.pi * doppler * times / 60) * np.pad(sent, (delay, 0))[:400]
        for gain, delay, doppler in zip(gains, delays, dopplers, strict=True)
    )
    np.testing.assert_allclose(received, expected, atol=1e-5)


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_any_range_of_frames_can_be_made_alone_in_another_process(model):
    channel = afdm.Channel(model, paths=RAYS if model == "paths" else None, **FAULTS)
    copy = pickle.loads(pickle.dumps(channel))
    assert afdm.Channel(**json.loads(json.dumps(channel.settings()))) == channel == copy
    sent = signal(9, 90)
    whole = channel.receive(channel.fade(WAVEFORM, sent, 0)[0], 0.1, 0)
    part = copy.receive(copy.fade(WAVEFORM, sent[4:7], 0, 4)[0], 0.1, 0, 4)
    np.testing.assert_array_equal(part, whole[4:7])
    assert not np.allclose(channel.receive(channel.fade(WAVEFORM, sent, 1)[0], 0.1, 1), whole)
    np.testing.assert_array_equal(random_bits(0, 4, 3, 300), random_bits(0, 0, 9, 300)[4:7])


@settings(max_examples=40)
@given(
    model=st.sampled_from(["doubly-selective", "tdl-d", "paths"]),
    framing=st.sampled_from([(None, False), (WAVEFORM, False), (WAVEFORM, True)]),
    cuts=st.lists(st.integers(0, 1000), max_size=12),
)
def test_a_stream_does_not_depend_on_where_it_is_cut(model, framing, cuts):
    waveform, frame_sync = (WAVEFORM, False) if model == "doubly-selective" else framing
    extra = {"paths": RAYS} if model == "paths" else {"doppler_hz": 50e3 if waveform else 900e3}

    def run(pieces):
        channel = afdm.Channel(model, **extra, **FAULTS)
        stream = afdm.ChannelStream(channel, waveform, snr_db=10, seed=3, frame_sync=frame_sync)
        results = [stream.process_with_states(piece, waveform is not None) for piece in pieces]
        return [np.concatenate(parts) for parts in zip(*results, strict=True)]

    for cut, whole in zip(
        run(np.split(signal(1000), sorted(cuts))), run([signal(1000)]), strict=True
    ):
        np.testing.assert_array_equal(cut, whole)


@pytest.mark.parametrize("model", ["doubly-selective", "eva", "tdl-e"])
def test_the_channel_port_tells_what_was_done_even_as_settings_change(model):
    stream = afdm.ChannelStream(afdm.Channel(model, max_doppler=1), WAVEFORM, seed=2)
    sent, results = signal(400, 90), []
    for piece, doppler in zip(np.split(sent.ravel(), [100, 500]), [0, 0.7, 1], strict=True):
        results.append(stream.process_with_states(piece))
        stream.set_doppler(max_doppler=doppler)
    received, items = (np.concatenate(parts) for parts in zip(*results, strict=True))
    taps = as_taps(csi.unpack(WAVEFORM, items)[0], 60)
    expected = sum(taps[:, at] * sent[:, 30 - at : 90 - at] for at in range(taps.shape[1]))
    np.testing.assert_allclose(received.reshape(400, 90)[:, 30:], expected, atol=3e-4)


def test_a_doppler_shift_that_the_channel_port_cannot_describe_is_refused():
    stream = afdm.ChannelStream(afdm.Channel("eva", max_doppler=4), WAVEFORM, seed=0)
    with pytest.raises(ValueError, match="raise its max_doppler"):
        stream.process_with_states(signal(90))


def test_noise_has_the_stated_power():
    stream = afdm.ChannelStream(afdm.Channel("awgn"), snr_db=7, signal_power=4, seed=0)
    assert np.var(stream.process(np.zeros(100_000))) == pytest.approx(4 / 10**0.7, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "rayleigh"}, "model must be one of doubly-selective"),
        ({"model": "paths"}, "paths must be"),
        ({"model": "eva", "delay_spread": 1e-7}, "delay_spread has no meaning for the eva model"),
        ({"model": "tdl-a", "delay_spread": 300}, "delay_spread must be"),
        ({"model": "etu", "sample_rate": 1e11}, "the limit is 65,536"),
        ({"paths": RAYS, "speed_kmh": 3}, "speed_kmh has no meaning for this path list"),
        ({"max_doppler": -1}, "max_doppler must be"),
        ({"doppler_hz": 3e6}, "more than half the sample rate"),
        ({"dc_offset": "x"}, "dc_offset must be"),
    ],
)
def test_wrong_settings_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        afdm.Channel(**arguments).check(WAVEFORM)


def test_a_frequency_offset_widens_the_waveform_but_not_the_channel():
    def largest_shift(waveform):
        paths = channel.fade(waveform, np.ones((100, waveform.frame_len)), seed=1)[1]
        return np.abs(paths.dopplers).max()

    channel = afdm.Channel(freq_offset_hz=15e3)
    assert channel.waveform().max_doppler == 2
    assert largest_shift(channel.waveform()) == pytest.approx(1, abs=0.01)
    assert largest_shift(afdm.Waveform(max_doppler=0.5)) == pytest.approx(0.5, abs=0.01)
