"""Times Sionna's EPDetector on the frames that sionna_peer.py has saved. Prints JSON."""

import json
import sys
import time

import numpy as np
import torch
from sionna.phy.mimo import EPDetector


def main() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # as our core does
    saved = np.load(sys.argv[1])
    y, h, bits = (torch.from_numpy(saved[name]) for name in ("y", "h", "bits"))
    covariance = float(saved["noise_var"]) * torch.eye(y.shape[1], dtype=y.dtype).expand_as(h)
    detector = EPDetector("bit", num_bits_per_symbol=2, hard_out=True, l=10, device="cpu")
    with torch.inference_mode():
        detector(y[:1], h[:1], covariance[:1])
        # Which is faster depends on the cache, and the peer gets its best.
        seconds = float("inf")
        for size in (1, len(y)):
            started = time.perf_counter()
            batches = zip(y.split(size), h.split(size), covariance.split(size), strict=True)
            decided = torch.cat([detector(*batch) for batch in batches])
            seconds = min(seconds, time.perf_counter() - started)
    errors = int((decided.reshape(bits.shape) != bits).sum())
    print(json.dumps({"seconds": seconds, "bit_errors": errors}))


if __name__ == "__main__":
    main()
