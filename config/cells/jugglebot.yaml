# Jugglebot, a hand-built Stewart platform by Jugleer, seen by Qualisys cameras.
# Its joint values are motor revolutions from the retracted position.
version: 1
mechanism:
  type: stewart
  joints: [leg_length_1, leg_length_2, leg_length_3, leg_length_4, leg_length_5, leg_length_6]
  base_points:
    - [-0.385274, -0.140228, 0]
    - [-0.314078, -0.263543, 0]
    - [0.314078, -0.263543, 0]
    - [0.385274, -0.140228, 0]
    - [0.071196, 0.403771, 0]
    - [-0.071196, 0.403771, 0]
  platform_points:
    - [-0.197405, 0.095000, 0]
    - [-0.016431, -0.218458, 0]
    - [0.016431, -0.218458, 0]
    - [0.197405, 0.095000, 0]
    - [0.180975, 0.123458, 0]
    - [-0.180975, 0.123458, 0]
  leg_lengths: [0.6402, 0.6402, 0.6402, 0.6402, 0.6402, 0.6402]
  joint_scale: [0.0756920, 0.0711967, 0.0723416, 0.0708009, 0.0706211, 0.0712628]
  joint_limits: [[0, 3.70], [0, 3.93], [0, 3.87], [0, 3.95], [0, 3.96], [0, 3.93]]
  home: [0, 0, 0.565]
  joint_terms: [gain]
measurements:
  - type: pose
table:  # as its owner logs it
  units: {length: mm}
  columns: {x: position_x, y: position_y, z: position_z}
  rotation: {form: xyzw, columns: [orientation_x, orientation_y, orientation_z, orientation_w]}
