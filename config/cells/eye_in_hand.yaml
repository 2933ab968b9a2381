# Hand-eye calibration: a UR5 carries a camera, and looks at a ChArUco board that lies still.
version: 1
mechanism:
  type: urdf
  file: ur5.urdf
  base: base_link
  tip: flange
measurements:
  - type: camera
    observer: tool
    # Or the name of a camera_info file. Without this key they come from the CameraInfo topic.
    intrinsics: {fx: 760, fy: 760, cx: 400, cy: 300, width: 800, height: 600}
    target: {type: charuco, squares: [7, 5], square: 0.036, marker: 0.027, dictionary: 4X4_50}
    # identify: [intrinsics]
