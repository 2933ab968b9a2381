# A six-axis arm whose forearm is driven through a parallelogram, with a reflector on its flange.
version: 1
mechanism:
  type: closed_chain
  file: parallelogram_arm.xacro
  base: base_link
  tip: flange_link
  joints: [waist, shoulder, crank, roll, pitch, spin]
  joint_limits: [[-2.5, 2.5], [-0.6, 0.9], [-0.4, 1.0], [-3, 3], [-2, 2], [-3, 3]]
  loops:
    - {frames: [rod_end, tail], joint: hinge, axis: [0, 1, 0]}
measurements:
  - type: position
