"""Every public function takes arrays as users hold them, and leaves them alone."""

import numpy as np
import pytest
from gnuradio import afdm
from gnuradio.afdm.phy.detection import DETECTOR_NAMES

import dense

PLAIN = afdm.Waveform(n=24, cpp_len=2, max_doppler=0)
PILOTED = afdm.Waveform(n=24, cpp_len=2, max_doppler=0, pilots=True)
FADING = afdm.Channel(paths={"delay": [0, 2], "power_db": [0, -3]}, clock_ppm=50, clip_level=1)
FRAMES = 3
_rng = np.random.default_rng(0)


def values(*shape):
    return dense.complex_normal(_rng, FRAMES, *shape).astype(np.complex64)


BITS = _rng.integers(0, 2, (FRAMES, PILOTED.bits_per_frame), np.uint8)
SAMPLES, TAPS = values(26), values(3, 24)
NOISE = np.array([0.125, 0.25, 0.5], np.float32)
PATHS = values(2), np.tile(np.int32([0, 2]), (FRAMES, 1)), np.zeros((FRAMES, 2), np.float32)


def on_paths(name):
    def detect(r, noise_var, *paths):
        return afdm.detect(PLAIN, r, afdm.Paths(*paths), noise_var, name).llr

    return detect, SAMPLES, NOISE, *PATHS


# A function, and its arguments with one row a frame.
CALLS = {
    "map": (PILOTED.map, BITS),
    "embed": (PILOTED.embed, values(PILOTED.symbols_per_frame)),
    "modulate": (PLAIN.modulate, values(24)),
    "demodulate": (PLAIN.demodulate, SAMPLES),
    "propagate": (lambda s, *paths: afdm.propagate(PLAIN, s, afdm.Paths(*paths)), SAMPLES, *PATHS),
    "propagate taps": (lambda *arrays: afdm.propagate(PLAIN, *arrays), SAMPLES, TAPS, values(2)),
    "channel_matrix": (lambda taps: afdm.channel_matrix(PLAIN, taps), TAPS),
    "detect taps": (lambda *arrays: afdm.detect(PLAIN, *arrays).llr, SAMPLES, TAPS, NOISE),
    "detect pilots": (lambda r: afdm.detect(PILOTED, r).llr, SAMPLES),
    "estimate": (lambda r: afdm.detect(PILOTED, r).estimate.doppler_spread, SAMPLES),
    "fade": (lambda s: FADING.fade(PLAIN, s, seed=1)[0], SAMPLES),
    "fade paper": (lambda s: afdm.Channel(num_paths=3).fade(PLAIN, s, seed=1)[0], SAMPLES),
    "receive": (lambda s: FADING.receive(s, 0.1, seed=1), SAMPLES),
    **{f"detect {name}": on_paths(name) for name in DETECTOR_NAMES if name != "one-tap"},
}


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"." + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


FORMS = {
    "double": lambda array: array.astype(np.result_type(array, float)),
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "column-major": np.asfortranarray,
    "big-endian": lambda array: array.astype(array.dtype.newbyteorder(">")),
    "read-only": read_only,
    "unaligned": unaligned,
    "list": np.ndarray.tolist,
}


@pytest.mark.parametrize("name", CALLS)
def test_frames_in_any_form(name):
    function, *arrays = CALLS[name]
    copies = [array.copy() for array in arrays]
    expected = function(*copies)
    np.testing.assert_equal(copies, arrays)
    for form, change in FORMS.items():
        np.testing.assert_array_equal(function(*map(change, arrays)), expected, form)
    single = function(*(array[0] for array in arrays))
    assert np.shape(single) == expected.shape[1:]
    np.testing.assert_allclose(single, expected[0], rtol=1e-5, atol=1e-6)
    assert function(*(array[:0] for array in arrays)).shape == (0, *expected.shape[1:])


@pytest.mark.parametrize("form", FORMS)
def test_a_stream_in_any_form(form):
    first, second = (afdm.ChannelStream(FADING, snr_db=10, seed=1) for _ in range(2))
    assert second.process([]).shape == (0,)
    np.testing.assert_array_equal(
        second.process(FORMS[form](SAMPLES[0])), first.process(SAMPLES[0])
    )


@pytest.mark.parametrize("wrong", ["text", None, [[1, 2], [3]], np.ones((2, 2, 26))])
@pytest.mark.parametrize("name", ["demodulate", "fade", "receive", "detect pilots"])
def test_what_is_no_array_of_samples_is_named(name, wrong):
    with pytest.raises(ValueError, match=r"^(r|sent|faded) must"):
        CALLS[name][0](wrong)
