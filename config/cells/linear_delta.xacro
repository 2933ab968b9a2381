<?xml version="1.0"?>
<robot name="linear_delta" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="parts.xacro"/>
  <xacro:property name="radius" value="0.152"/>
  <xacro:property name="arm" value="0.345"/>
  <xacro:property name="endstop" value="0.415"/>

  <link name="base_link"/>
  <xacro:macro name="tower" params="name turn">
    <xacro:slider name="tower_${name}" parent="base_link" axis="0 0 -1" lower="0.25" upper="0.55"
      xyz="${radius * cos(turn)} ${radius * sin(turn)} ${endstop + sqrt(arm**2 - radius**2)}" rpy="0 0 ${turn}"/>
    <xacro:ball name="top_${name}" parent="tower_${name}_link" rpy="0 ${asin(radius / arm)} 0"/>
    <xacro:frame name="arm_${name}" parent="top_${name}_link" xyz="0 0 ${-arm}"/>
  </xacro:macro>
  <xacro:tower name="a" turn="${radians(210)}"/>
  <xacro:tower name="b" turn="${radians(330)}"/>
  <xacro:tower name="c" turn="${radians(90)}"/>

  <!-- Three passive slides stand for the parallelograms, which keep the effector level. -->
  <xacro:slider name="along_x" parent="base_link" axis="1 0 0" lower="-0.15" upper="0.15"/>
  <xacro:slider name="along_y" parent="along_x_link" axis="0 1 0" lower="-0.15" upper="0.15"/>
  <xacro:slider name="nozzle" parent="along_y_link" axis="0 0 1" lower="-0.02" upper="0.4"/>
</robot>
