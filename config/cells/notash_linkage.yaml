# Notash, Horne and Lee: the constraining linkage of a wire-driven platform, under a 6-D tracker.
# Joint values are encoder counts. Fourteen entries of the table and the base are identified.
version: 1
mechanism:
  type: dh
  rows:
    - {joint: q1, d: 0.10485, alpha: 1.5707963267948966, fixed: [d, a, alpha]}
    - {joint: q2, a: 0.6079, fixed: [d, alpha]}
    # The parallelogram turns back by all that q2 has turned.
    - name: coupler
      follows: q2
      multiplier: -1
      alpha: -1.5707963267948966
      fixed: [theta, alpha]
    - {name: drop, d: -0.10485, fixed: [theta, a, alpha]}
    - {joint: q4, a: 0.48275, convention: hayati}
    - {joint: q5, a: 0.1186, convention: hayati}
  encoders:
    q1: {resolution: 500, quadrature: 4, gear_ratio: 536}
    q2: {resolution: 500, quadrature: 4, gear_ratio: -536}
    q4: {resolution: 1000, quadrature: 4, gear_ratio: 1.69}
    q5: {resolution: 200, quadrature: 4, gear_ratio: -0.997}
  joint_limits: [[-0.5236, 0.5236], [-0.5236, 0.5236], [-0.7854, 0.7854], [-1.5708, 0.5236]]
base:
  xyz: [-0.346588, -0.013055, 1.100354]
  rpy: [-1.372498, 1.550728, 2.389841]
measurements:
  - type: pose
parameters:
  tool.*: {fixed: true}
  "*.[ad]": {within: 0.01}
  "*.theta": {within: 0.1}
  "*.alpha": {within: 0.1}
  "*.beta": {within: 0.1}
