"""Lists of SNRs, as numbers or as text such as `-5:5:1,10`."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import Any

import numpy as np
from gnuradio.afdm.phy.checks import numbers, real_number

MOST_SNRS = 1000
SNR_RANGE_DB = (-100, 200)
_NUMBER = re.compile(r"([-+]?(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:e[-+]?\d{1,2})?)(?:db)?")


def snr_list(snr_db: Any) -> tuple[float, ...]:
    """Rising, without repeats, and rounded so that 0.1 + 0.2 is 0.3."""
    if isinstance(snr_db, str):
        snr_db = _parse(snr_db)
    elif isinstance(snr_db, range):
        snr_db = snr_db[: MOST_SNRS + 1]
    elif hasattr(snr_db, "__next__") or isinstance(snr_db, set | frozenset):
        snr_db = [value for value, _ in zip(snr_db, range(MOST_SNRS + 1), strict=False)]
    values = np.ravel(numbers("snr_db", snr_db, real=True))
    if not 1 <= len(values) <= MOST_SNRS:
        raise ValueError(f"a sweep takes from 1 to {MOST_SNRS:,} SNRs")
    checked = (real_number("an SNR in dB", value, *SNR_RANGE_DB) for value in values.tolist())
    return tuple(sorted({round(value, 4) + 0.0 for value in checked}))


def _parse(text: str) -> list[float]:
    tidy = re.sub(r"\s*(:|db)", r"\1", text.lower().replace("−", "-").strip("[] \t"))
    values: list[float] = []
    for item in re.split(r"[\s,;]+", re.sub(r":\s*", ":", tidy).strip(",")):
        parts = [_NUMBER.fullmatch(part) for part in item.split(":")]
        if len(parts) > 3 or not all(parts):
            raise ValueError(
                f"{text!r} is not a list of SNRs like 10, 0,5,10 or START:STOP:STEP (0:20:2)"
            )
        values += _expand(item, *(Decimal(part[1]) for part in parts if part))
        if len(values) > MOST_SNRS:
            break
    return values


def _expand(
    item: str, start: Decimal, stop: Decimal | None = None, step: Decimal = Decimal(1)
) -> list[float]:
    if stop is None or stop == start:
        return [float(start)]
    if step == 0 or (stop - start) / step < 1:
        # MATLAB's 0:2:20 would otherwise be the single point 0.
        matlab = stop != 0 and (step - start) / stop >= 1
        hint = f"; did you mean {start}:{step}:{stop}?" if matlab else ""
        raise ValueError(
            f"the SNR range {item} (START:STOP:STEP) cannot go from {start} to {stop} "
            f"in steps of {step}{hint}"
        )
    count = min(int((stop - start) / step) + 1, MOST_SNRS + 1)
    return [float(start + index * step) for index in range(count)]
