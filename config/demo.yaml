# The simulated robot stops dead and its tracker has no lag, so the demo need not wait long.
/**/capture:
  ros__parameters:
    settle: 0.05
    window: 0.15
