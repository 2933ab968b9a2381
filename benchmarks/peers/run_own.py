"""For each line of input, the time of a function in the first copy of the package on the path."""

import sys
import time

import calib_ros

name, cell_file, sample_file = sys.argv[1:]
samples = calib_ros.load_samples(sample_file, calib_ros.load_cell(cell_file))
for _ in sys.stdin:
    # The first call warms the caches of the processor. A new cell remembers nothing of it.
    for _ in range(2):
        cell, start = calib_ros.load_cell(cell_file), time.perf_counter()
        getattr(calib_ros, name)(cell, samples)
    print(time.perf_counter() - start, flush=True)
