# A Stewart platform under a 6-D tracker: the cell of the demo. Metres and radians.
version: 1
mechanism:
  type: stewart
  joints: [leg_1, leg_2, leg_3, leg_4, leg_5, leg_6]
  base_points:
    - [0.393923, -0.069459, 0]
    - [0.393923, 0.069459, 0]
    - [-0.136808, 0.375877, 0]
    - [-0.257115, 0.306418, 0]
    - [-0.257115, -0.306418, 0]
    - [-0.136808, -0.375877, 0]
  platform_points:
    - [0.160697, -0.191511, 0]
    - [0.160697, 0.191511, 0]
    - [0.085505, 0.234923, 0]
    - [-0.246202, 0.043412, 0]
    - [-0.246202, -0.043412, 0]
    - [0.085505, -0.234923, 0]
  leg_lengths: [0.565059, 0.565059, 0.565059, 0.565059, 0.565059, 0.565059]  # at joint value 0
  home: [0, 0, 0.5]
measurements:
  - type: pose
