# Every parameter of every node, at its default. Copy what you change into a file of your own,
# and give that to cell.launch.py as params_file.

/**/capture:
  ros__parameters:
    # The path of the cell file.
    cell: ""
    # The folder for samples and results. Empty: ~/.ros/calib_ros/NAMESPACE/CELL.
    data_dir: ""
    # Seconds that the joints rest before the window starts. Keep it above the tracker's lag.
    settle: 0.3
    # Seconds of data averaged into one sample.
    window: 0.3
    # The most that a resting joint's value varies, in its own unit.
    joint_tolerance: 0.0005
    # The largest RMS scatter of a resting tool's position, in metres.
    position_tolerance: 0.001
    # The largest RMS scatter of a resting tool's rotation, in radians.
    rotation_tolerance: 0.01
    # The longest pause of a stream, in seconds.
    longest_gap: 0.5
    # The most that two streams' clocks may differ, in seconds.
    clock_tolerance: 0.5
    # How far some joint must be from the last sample for a pose to count as new.
    least_move: 0.005
    # Store a sample at each new resting pose, unasked.
    auto_capture: false
    # Seconds that ~/capture waits for rest.
    timeout: 10.0

/**/calibration:
  ros__parameters:
    # The path of the cell file.
    cell: ""
    # The folder for samples and results. Empty: ~/.ros/calib_ros/NAMESPACE/CELL.
    data_dir: ""
    # The tracker's frame on TF. Empty: the one that its poses name.
    world_frame: ""
    # The calibrated tool's frame on TF.
    tool_frame: "calibrated_tool"
    # The node whose robot_description is set on applying. Empty: none.
    robot_state_publisher: ""
    # Seconds to wait for the capture node.
    timeout: 10.0

/**/simulator:
  ros__parameters:
    # The path of the cell file.
    cell: ""
    # Picks the hidden errors and the noise.
    seed: 0
    # The size of the hidden errors, in the cell's tolerances.
    error_scale: 1.0
    # The tracker's noise on each axis, in metres.
    position_noise: 0.00005
    # The tracker's noise about each axis, in radians.
    rotation_noise: 0.0002
    # Messages a second on each stream.
    rate: 100.0
    # The frame that the tracker's poses name.
    world_frame: "tracker"
