# A planar cable robot: four cables meet at a point. It calibrates itself, with no instrument.
version: 1
mechanism:
  type: cable
  joints: [cable_1, cable_2, cable_3, cable_4]
  base_points: [[0, 0, 0], [3, 0, 0], [3, 2, 0], [0, 2, 0]]  # the anchors, by tape measure
  leg_lengths: [0, 0, 0, 0]  # at joint value 0, so the joints are whole lengths
  freedom: [x, y]
  home: [1.5, 1.0, 0]
measurements:
  - type: closure
