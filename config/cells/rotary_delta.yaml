# A rotary delta with all six rods, so that errors can tilt its effector. See rotary_delta.xacro.
version: 1
mechanism:
  type: closed_chain
  file: rotary_delta.xacro
  base: base_link
  tip: effector_link
  joints: [motor_1, motor_2, motor_3]  # 0 with the arms level
  joint_limits: [[-0.4, 1.0], [-0.4, 1.0], [-0.4, 1.0]]
  loops:
    - {frames: [end_1b, seat_1b], joint: ball}
    - {frames: [end_2a, seat_2a], joint: ball}
    - {frames: [end_2b, seat_2b], joint: ball}
    - {frames: [end_3a, seat_3a], joint: ball}
    - {frames: [end_3b, seat_3b], joint: ball}
tool: {xyz: [0, 0, -0.05]}
measurements:
  - type: pose
parameters:
  # An effector that never turns cannot show where on it the tool is.
  tool.[xyz]: {sigma: 0.002}
