# A robot whose controller reports its own pose, under a 6-D tracker: finds base and tool.
version: 1
mechanism:
  type: cartesian
  joints: [px, py, pz, rx, ry, rz]  # the pose is Trans(px, py, pz) Rx Ry Rz
measurements:
  - type: pose
