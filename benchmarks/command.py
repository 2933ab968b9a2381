"""Runs `calib-ros` as a user would, and measures it."""

import subprocess
import sys
import time

# A child's own count starts at its parent's peak, so it reads the kernel's figure for itself.
_PROGRAM = """
import atexit, re, sys
from calib_ros.cli.main import main
peak = lambda: re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
atexit.register(lambda: print(peak(), file=sys.stderr))
sys.exit(main())
"""


def measured(*arguments):
    """Its seconds, start-up included, and its peak memory in MB."""
    command = [sys.executable, "-c", _PROGRAM, *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run(command, check=True, capture_output=True, text=True)
    return time.perf_counter() - start, int(done.stderr.split()[-1]) * 1024 / 1e6
