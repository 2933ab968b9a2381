# A hanging printer: three lines run to the floor and one to the ceiling. A tracker reads the nozzle.
version: 1
mechanism:
  type: cable
  joints: [line_a, line_b, line_c, line_d]
  base_points: [[0, -1.6, -0.15], [1.39, 0.8, -0.15], [-1.39, 0.8, -0.15], [0, 0, 2.4]]
  home: [0, 0, 0.3]  # without `leg_lengths`, the joints are 0 here
  joint_terms: [gain, spool]
measurements:
  - type: position
  - type: closure
