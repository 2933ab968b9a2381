<?xml version="1.0"?>
<robot name="five_bar" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="parts.xacro"/>
  <xacro:property name="spacing" value="0.2"/>
  <xacro:property name="crank" value="0.25"/>
  <xacro:property name="rod" value="0.35"/>

  <link name="base_link"/>
  <xacro:macro name="leg" params="side x">
    <xacro:hinge name="${side}_motor" parent="base_link" axis="0 0 1" xyz="${x} 0 0"/>
    <xacro:hinge name="${side}_elbow" parent="${side}_motor_link" axis="0 0 1" xyz="0 ${crank} 0"/>
    <xacro:frame name="${side}_end" parent="${side}_elbow_link" xyz="0 ${rod} 0"/>
  </xacro:macro>
  <xacro:leg side="left" x="${-spacing / 2}"/>
  <xacro:leg side="right" x="${spacing / 2}"/>
  <xacro:frame name="tip" parent="left_elbow_link" xyz="0 ${rod} 0"/>
</robot>
