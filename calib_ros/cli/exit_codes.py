"""What `calib-ros` returns to the shell."""

DONE = 0
BAD_INPUT = 2
NOT_FIT_TO_APPLY = 3
INTERRUPTED = 130
