import pytest
from gnuradio import afdm


@pytest.fixture
def sweep():
    """`ber_sweep` on short frames, in this process."""

    def run(snr_db=(4, 12), detectors="ep-t,mmse", modulations=None, **settings):
        defaults = {"waveform": afdm.Waveform(32), "seed": 3, "workers": 1, "max_frames": 600}
        return afdm.ber_sweep(snr_db, detectors, modulations, **defaults | settings)

    return run


@pytest.fixture(scope="session")
def counts():
    """A result's points without their timings."""
    return lambda result: [vars(point) | {"seconds": 0} for point in result.points]
