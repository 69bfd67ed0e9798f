"""Ctrl-C at every line that a run executes in the libraries that take locks.

A real key press lands on a given line once in thousands of tries. Here it is sent from a trace
function. Run as a script with the name of a run; it prints how often that was stopped.
"""

import concurrent.futures
import faulthandler
import gc
import signal
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import tqdm
from cases import reference

import rydqutip as rq
from rydqutip.parallel.progress import progress_bar
from rydqutip.parallel.threads import run_threads
from rydqutip.studies.sweeps import dispatch

LIBRARIES = (threading.__file__, str(Path(concurrent.futures.__file__).parent), tqdm.std.__file__)
PATIENCE = 280  # seconds; only a deadlock waits this long, and its stacks are then printed
DEVICE = reference("cavity_small")
POOL = ThreadPoolExecutor(2)
RUNS = {
    "trajectories": lambda: rq.trajectories(DEVICE, 6, seeds=1, workers=2, progress=True),
    "threads": lambda: run_threads(sum, [range(20_000)] * 4, 3),
    "sweep": lambda: rq.sweep(DEVICE, {"probe.flux": [0.1, 0.2]}, executor=POOL, progress=False),
}


def expect_ctrl_c():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    gc.disable()  # Python drops a KeyboardInterrupt in a finaliser, and those would run at random
    faulthandler.dump_traceback_later(PATIENCE, exit=True)


def traced(run, stop_at=None):
    """Run, with Ctrl-C at the visit ``stop_at``. Return the visits, each a place and its count."""
    counts, visits = Counter(), []

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(LIBRARIES):
            return None
        if event == "line":
            place = (frame.f_code.co_filename, frame.f_lineno)
            counts[place] += 1
            visits.append((place, counts[place]))
            if visits[-1] == stop_at:
                signal.raise_signal(signal.SIGINT)
        return trace

    sys.settrace(trace)
    try:
        run()
    finally:
        sys.settrace(None)
    return visits


def main(run):
    expect_ctrl_c()
    # The locks are what is tested, so the hundreds of sweeps need not solve anything.
    dispatch.solve_point = lambda *_: time.sleep(0.002) or {"status": "done"}
    run()
    visits = traced(run)
    chosen = {*dict(visits).items(), *dict(reversed(visits)).items()}
    stopped = 0
    for visit in sorted(chosen):
        try:
            # The threads' timing can keep a run from coming to this visit.
            assert visit not in traced(run, visit), f"Ctrl-C was lost at {visit}"
        except KeyboardInterrupt:
            stopped += 1
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    # A lock that was left held shows only when another thread wants it.
    POOL.submit(run if run is not RUNS["sweep"] else lambda: progress_bar(1, "", False)).result()
    print(stopped)


if __name__ == "__main__":
    main(RUNS[sys.argv[1]])
