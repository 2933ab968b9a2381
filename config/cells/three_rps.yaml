# A 3-RPS platform from its URDF, under a 6-D tracker. Each joint value is its leg's whole length.
version: 1
mechanism:
  type: closed_chain
  file: three_rps.xacro
  base: base_link
  tip: platform_link
  joints: [leg_1, leg_2, leg_3]
  joint_limits: [[0.8, 0.92], [0.8, 0.92], [0.8, 0.92]]
  loops:
    - {frames: [leg_2, seat_2], joint: ball}
    - {frames: [leg_3, seat_3], joint: ball}
  home: {leg_1: 0.86, leg_2: 0.86, leg_3: 0.86}
measurements:
  - type: pose
