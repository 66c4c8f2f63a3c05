"""Runs the generated USRP flowgraphs in this folder, with the stand-in in the place of gr-uhd.

Each is started with no frequency, one out of range, a rate that the radio lacks, and then rightly.
"""

import importlib.util
import time

import numpy as np
import stand_in
from PyQt5 import Qt

air = stand_in.Air()
air.rate_for = lambda asked: 100e6 / round(100e6 / asked)
SETTINGS = [{}, {"frequency": 915}, {"frequency": 915e6, "samp_rate": 3e6}, {"frequency": 915e6}]


def attempt(end, run, **files):
    spec = importlib.util.spec_from_file_location(end, f"afdm_usrp_{end}.py")
    spec.loader.exec_module(app := importlib.util.module_from_spec(spec))
    app.uhd = stand_in.drivers(air)["uhd"]
    for settings in SETTINGS:
        try:
            graph = getattr(app, f"afdm_usrp_{end}")(**settings, **files)
            app.snippets_main_after_init(graph)
        except SystemExit as refusal:
            print(end, refusal)
        else:
            run(graph)
            print(end, f"ran; faults: {air.faults}")


def receive(graph):
    graph.start()
    if hasattr(graph, "flowgraph_started"):  # GRC 3.10.12's probes wait for its main() to set this
        graph.flowgraph_started.set()
    while not graph.get_status().startswith("whole"):  # what the window's label shows
        application.processEvents()
        time.sleep(0.05)
    graph.stop()
    graph.wait()


application = Qt.QApplication([])
attempt("tx", lambda graph: graph.run(), path="in")
air.samples = np.concatenate(air.bursts)
attempt("rx", receive, output="out")
