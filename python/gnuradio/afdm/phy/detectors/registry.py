"""The detectors by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from gnuradio.afdm.phy.checks import choose
from gnuradio.afdm.phy.detectors import dense, dual_domain, ep_af, ep_t
from gnuradio.afdm.phy.detectors.base import Method

_METHODS = {
    method.name: method
    for method in (dual_domain.AUTO, ep_af.EP_AF, ep_t.EP_T, dual_domain.MMSE, dense.EP_DENSE)
}
DETECTOR_NAMES = tuple(_METHODS)


def find_method(detector: str | Callable[..., Any]) -> Method:
    return _METHODS[choose("detector", detector, DETECTOR_NAMES)]
