"""The fuzzer's targets stay usable: each accepts some of its seeds, and survives their damage."""

import runpy
from pathlib import Path

import numpy as np
import pytest

TOOLS = Path(__file__).parents[2] / "tools"


@pytest.mark.parametrize("path", sorted(TOOLS.glob("fuzz_targets/*.py")), ids=lambda p: p.stem)
def test_seeds_and_their_mutants(path):
    seeds, attempt = runpy.run_path(str(TOOLS / "fuzz.py"))["load"](path.stem)
    runpy.run_path(str(path))["run"](seeds[0])
    rng = np.random.default_rng(0)
    for seed in seeds:
        at = rng.integers(len(seed) + 1)
        for data in (seed, seed[:at], seed[:at] + rng.bytes(1) + seed[at + 1 :]):
            attempt(data)
