"""The matrices here are small: more BLAS threads would only wait, and take cores from others."""

import os


def use_one_thread() -> None:
    """Call it before NumPy is imported. The user's own setting stays."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
