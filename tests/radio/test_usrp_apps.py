"""The USRP flowgraphs as GRC generates them, run against the stand-in for gr-uhd."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from gnuradio import gr

ROOT = Path(__file__).parents[2]
STOCK_BLOCKS = ("options", "import", "parameter", "snippet", "uhd_usrp", "qtgui", "variable")


def generate(folder):
    """With only the stock blocks that are needed, since loading all takes seconds."""
    (library := folder / "blocks").mkdir()
    for path in (Path(gr.prefix()) / "share/gnuradio/grc/blocks").glob("*.yml"):
        if ".domain." in path.name or path.name.startswith(STOCK_BLOCKS):
            (library / path.name).symlink_to(path)
    environment = os.environ | {
        **dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_RUNTIME_DIR"], str(folder)),
        **{f"GR_CONF_GRC_{which}_BLOCKS_PATH": str(library) for which in ("GLOBAL", "LOCAL")},
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
    }
    command = [sys.executable, shutil.which("grcc"), "-o", folder, *ROOT.glob("apps/*usrp*.grc")]
    subprocess.run(command, env=environment, check=True)
    return environment


def test_a_file_goes_from_one_to_the_other_and_wrong_tuning_is_refused(tmp_path, message):
    command = [sys.executable, Path(__file__).with_name("run_usrp_apps.py")]
    done = subprocess.run(
        command, cwd=tmp_path, env=generate(tmp_path), capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out").read_bytes() == message
    outcomes = [line for line in done.stdout.splitlines() if line.startswith(("tx", "rx"))]
    expected = ["give --frequency", "cannot tune", "cannot run at", "ran; faults: []"] * 2
    assert all(part in line for part, line in zip(expected, outcomes, strict=True)), outcomes
