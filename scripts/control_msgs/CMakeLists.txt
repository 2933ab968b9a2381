cmake_minimum_required(VERSION 3.16)
project(control_msgs)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
set(dependencies action_msgs builtin_interfaces std_msgs trajectory_msgs)
foreach(dependency ${dependencies})
  find_package(${dependency} REQUIRED)
endforeach()

# The feedback has its two indices from Kilted on.
if(NOT "$ENV{CALIB_ROS_DISTRO}" MATCHES "^(humble|jazzy)$")
  set(INDEX "int32 index")
  set(MULTI_DOF_INDEX "int32 multi_dof_index")
endif()
configure_file(action/FollowJointTrajectory.action.in action/FollowJointTrajectory.action @ONLY)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/JointComponentTolerance.msg msg/JointTolerance.msg
  "${CMAKE_CURRENT_BINARY_DIR}:action/FollowJointTrajectory.action"
  DEPENDENCIES ${dependencies})
ament_package()
