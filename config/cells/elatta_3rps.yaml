# Elatta, Fan and Li: a 3-RPS platform over an XY table, with a probe on a plane.
# Each sigma is that of an error spread evenly within the paper's bound: bound / sqrt(3).
version: 1
mechanism:
  type: 3rps
  joints: [leg_1, leg_2, leg_3]  # each is its leg's whole length
  base_radius: 0.2
  platform_radius: 0.14
  heights: [0.771, 0.971]
  tilt: 0.3491
tool: {xyz: [0, 0, 0.244]}
measurements:
  - {type: table, height: 1.015}
parameters:
  leg_?.[xy]: {sigma: 0.001155}
  leg_?.angle: {sigma: 0.000504}
  "*.length": {sigma: 0.000577}
  tool.[xyz]: {sigma: 0.002887}
  # The table's axes are the base's, and its origin is the mark.
  base.[xy]: {sigma: 0.01}
  base.z: {fixed: true}
  base.r?: {fixed: true}
