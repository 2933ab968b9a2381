"""The median time of `fit()` in the copy of the package that is first on the path."""

import sys
import timeit

import numpy as np

from calib_ros import fit, load_cell, load_samples

cell = load_cell(sys.argv[1])
samples = load_samples(sys.argv[2], cell)
fit(cell, samples)  # the first call also imports
print(np.median(timeit.repeat(lambda: fit(cell, samples), number=1, repeat=3)))
