# A delta printer of the FLSun V400's size, from bed contacts and the lengths of a printed part.
# Joint values are metres down from the endstops. See linear_delta.xacro.
version: 1
mechanism:
  type: closed_chain
  file: linear_delta.xacro
  base: base_link
  tip: nozzle_link
  joints: [tower_a, tower_b, tower_c]
  loops:
    - {frames: [arm_a, nozzle], joint: ball}
    - {frames: [arm_b, nozzle], joint: ball}
    - {frames: [arm_c, nozzle], joint: ball}
  home: {tower_a: 0.4, tower_b: 0.4, tower_c: 0.4}
measurements:
  - {type: distance, form: pair}
  - {type: plane, normal: [0, 0, 1]}
# Each tower's place and endstop, and each arm's length.
identify: ["tower_?.origin.[xyz]", "arm_?.origin.z"]
