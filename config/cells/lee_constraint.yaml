# Lee, Kim, Park and Kwon: a Stewart platform that slides over a level plane, which three dial
# indicators read. Each height or attitude is a `group`. Both frames sit on the first leg's joints.
version: 1
mechanism:
  type: stewart
  joints: [leg_1, leg_2, leg_3, leg_4, leg_5, leg_6]
  base_points:
    - [0, 0, 0]
    - [-0.34518, -0.19929, 0]
    - [-1.28823, 0.34518, 0]
    - [-1.28823, 0.74376, 0]
    - [-0.34518, 1.28823, 0]
    - [0, 1.08894, 0]
  platform_points:
    - [0, 0, 0]
    - [-0.31843, -0.18384, 0]
    - [-0.43498, -0.11655, 0]
    - [-0.43498, 0.25114, 0]
    - [-0.31843, 0.31843, 0]
    - [0, 0.13458, 0]
  leg_lengths: [0.85, 0.85, 0.85, 0.85, 0.85, 0.85]
  home: [-0.293333, 0.477177, 0.63934]
measurements:
  # Without readings, write {type: constraint, constrained: [rx, ry, z]}.
  - type: indicators
    points:
      - [-0.051137, 0.067293, 0]
      - [-0.351137, 0.240498, 0]
      - [-0.351137, -0.105912, 0]
tolerances: {length: 0.001732}
parameters:
  leg_?.length: {sigma: 0.002887}
  leg_1.base.?: {fixed: true}
  leg_1.platform.?: {fixed: true}
