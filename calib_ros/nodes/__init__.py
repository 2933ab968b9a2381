"""The only code that imports ROS: thin adapters around the core."""

from calib_ros.runtime.threads import use_one_thread

use_one_thread()
