# Bai and Teo: base and tool of a platform that reports its own pose. A tracker sees three markers
# on the tool, and three on a reference body, so it may be moved between samples.
version: 1
mechanism:
  type: cartesian
  joints: [px, py, pz, rx, ry, rz]
  joint_limits:
    [[-0.025, 0.025], [-0.025, 0.025], [-0.0125, 0.0125],
     [-0.0873, 0.0873], [-0.0873, 0.0873], [-0.0873, 0.0873]]
base: {xyz: [0.011, 0.005, -0.007]}
tool: {xyz: [0.008, 0.001, 0.020]}
measurements:
  - type: markers
    markers: [tool_1, tool_2, tool_3]  # origin at their centroid, x from the first to the second
    reference:
      markers: [world_1, world_2, world_3]
