"""Measure the speed of every part on this machine, beside its peers.

Cases run in turns on real signals, and each figure is a median with its range. Use an idle
machine. AFDM_ISA=avx2 or portable measures another instruction set. Ctrl-C keeps the groups that
have finished.
"""

import argparse
import json
from typing import Any

from gnuradio.afdm.bench import machine, report, suite
from gnuradio.afdm.cli.options import UsageError, integer, note, positive_number, usage_errors
from gnuradio.afdm.phy.checks import choose

_LARGEST_SIZE = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--only", metavar="GROUPS", help=f"some of {', '.join(suite.GROUPS)} (default: all)")
    add("--repeats", type=integer(1, 1000), default=5, metavar="R", help="timed runs (default 5)")
    add("--size", type=positive_number, default=1.0, metavar="X", help="scales the signals' length")
    add("--json", action="store_true", help="print the results as one JSON object")


def run(args: argparse.Namespace) -> int:
    names = _chosen_groups(args.only)
    if args.size > _LARGEST_SIZE:
        raise UsageError(f"--size must be at most {_LARGEST_SIZE}; for more, raise --repeats")
    results: dict[str, Any] = {"version": 1, "machine": machine.describe(), "groups": {}}
    if not args.json:
        print(*report.machine_lines(results["machine"]), sep="\n", flush=True)
    try:
        for name in names:
            if args.json:
                note(f"measuring {name}")
            group = suite.run_group(suite.GROUPS[name](args.size), args.repeats)
            report.add_share_of_peak(group, results["machine"])
            results["groups"][name] = group
            if not args.json:
                print(*report.group_lines(group), sep="\n", flush=True)
    finally:
        if args.json:
            print(json.dumps(results, indent=1))
    return 0


def _chosen_groups(only: str | None) -> list[str]:
    usable = suite.usable_groups()
    with usage_errors():
        asked = only.split(",") if only is not None else suite.GROUPS
        names = dict.fromkeys(choose("--only", name.strip(), tuple(suite.GROUPS)) for name in asked)
    if missing := [name for name in names if name not in usable]:
        if only is not None:
            raise UsageError(f"{missing[0]} needs GNU Radio 3.10 (Debian: apt install gnuradio)")
        note(f"without GNU Radio, these are left out: {', '.join(missing)}")
    return [name for name in names if name in usable]
