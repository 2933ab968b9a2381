# A six-joint arm, the UR5, with a laser tracker's reflector on its flange.
version: 1
mechanism:
  type: urdf
  file: ur5.urdf
  base: base_link
  tip: flange
measurements:
  - type: position
