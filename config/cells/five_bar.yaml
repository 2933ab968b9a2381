# A planar five-bar linkage under a 6-D tracker. Its lengths are in five_bar.xacro.
version: 1
mechanism:
  type: closed_chain
  file: five_bar.xacro
  base: base_link
  tip: tip_link
  joints: [left_motor, right_motor]
  loops:
    - {frames: [left_end, right_end], joint: hinge, axis: [0, 0, 1]}
  home: {left_motor: 0.5, right_motor: -0.5, left_elbow: -1.2, right_elbow: 1.2}  # elbows out
measurements:
  - type: pose
