# The simulated robot moves at any speed, stops dead, and its tracker has no lag.
/**/capture:
  ros__parameters:
    settle: 0.05
    window: 0.15
    image_period: 0.05
    use_gauge: true
/**/runner:
  ros__parameters:
    controller: simulator
    linear_speed: 2.0
    angular_speed: 20.0
