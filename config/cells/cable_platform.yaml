# A platform on eight crossed cables, in a frame of 4 x 3 x 2.5 m, under a 6-D tracker.
version: 1
mechanism:
  type: cable
  joints: [cable_1, cable_2, cable_3, cable_4, cable_5, cable_6, cable_7, cable_8]
  base_points:
    - [2, 1.5, 2.5]
    - [-2, 1.5, 2.5]
    - [-2, -1.5, 2.5]
    - [2, -1.5, 2.5]
    - [2, 1.5, 0]
    - [-2, 1.5, 0]
    - [-2, -1.5, 0]
    - [2, -1.5, 0]
  platform_points:
    - [0.1, 0.25, -0.15]
    - [-0.1, 0.25, -0.15]
    - [-0.1, -0.25, -0.15]
    - [0.1, -0.25, -0.15]
    - [0.3, 0.05, 0.15]
    - [-0.3, 0.05, 0.15]
    - [-0.3, -0.05, 0.15]
    - [0.3, -0.05, 0.15]
  home: [0, 0, 1.25]  # without `leg_lengths`, the joints are 0 here
  # pulleys: {radius: 0.03, axis: [0, 0, 1]}
  joint_terms: [gain]
measurements:
  - type: pose
  - type: closure
