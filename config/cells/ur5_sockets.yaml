# No instrument: a ball on the UR5's flange is seated in two sockets, in many postures.
version: 1
mechanism:
  type: urdf
  file: ur5.urdf
  base: base_link
  tip: flange
measurements:
  - type: fixed_point
    distances:  # without one, the arm's size rests on its nominal lengths
      - {between: [near, far], length: 0.2}
