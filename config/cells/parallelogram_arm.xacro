<?xml version="1.0"?>
<robot name="parallelogram_arm" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="parts.xacro"/>
  <xacro:property name="upper_arm" value="0.7"/>
  <xacro:property name="forearm" value="0.8"/>
  <xacro:property name="crank" value="0.25"/>

  <link name="base_link"/>
  <xacro:hinge name="waist" parent="base_link" axis="0 0 1" xyz="0 0 0.4"/>
  <xacro:hinge name="shoulder" parent="waist_link" axis="0 1 0" xyz="0.15 0 0.1"/>
  <xacro:hinge name="elbow" parent="shoulder_link" axis="0 1 0" xyz="0 0 ${upper_arm}"/>
  <xacro:hinge name="roll" parent="elbow_link" axis="1 0 0" xyz="0.3 0 0.1"/>
  <xacro:hinge name="pitch" parent="roll_link" axis="0 1 0" xyz="${forearm - 0.3} 0 0"/>
  <xacro:hinge name="spin" parent="pitch_link" axis="1 0 0" xyz="0.1 0 0"/>
  <xacro:frame name="flange" parent="spin_link" rpy="0 ${pi / 2} 0"/>

  <!-- The crank at the shoulder drives the forearm through a rod. -->
  <xacro:hinge name="crank" parent="waist_link" axis="0 1 0" xyz="0.15 0 0.1"/>
  <xacro:hinge name="rod" parent="crank_link" axis="0 1 0" xyz="${-crank} 0 0"/>
  <xacro:frame name="rod_end" parent="rod_link" xyz="0 0 ${upper_arm}"/>
  <xacro:frame name="tail" parent="elbow_link" xyz="${-crank} 0 0"/>
</robot>
