<?xml version="1.0"?>
<robot name="rotary_delta" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="parts.xacro"/>
  <xacro:property name="base_radius" value="0.15"/>
  <xacro:property name="effector_radius" value="0.05"/>
  <xacro:property name="arm" value="0.25"/>
  <xacro:property name="rod" value="0.6"/>
  <xacro:property name="rod_spacing" value="0.1"/>
  <xacro:property name="lean" value="${asin((base_radius + arm - effector_radius) / rod)}"/>

  <link name="base_link"/>
  <xacro:macro name="rod" params="leg side y turn">
    <xacro:ball name="top_${leg}${side}" parent="motor_${leg}_link" xyz="${arm} ${y} 0" rpy="0 ${lean} 0"/>
    <xacro:if value="${leg != 1 or side != 'a'}">
      <xacro:frame name="end_${leg}${side}" parent="top_${leg}${side}_link" xyz="0 0 ${-rod}"/>
      <xacro:frame name="seat_${leg}${side}" parent="effector_link"
        xyz="${effector_radius * cos(turn) - y * sin(turn)} ${effector_radius * sin(turn) + y * cos(turn)} 0"/>
    </xacro:if>
  </xacro:macro>
  <xacro:macro name="leg" params="leg turn">
    <xacro:hinge name="motor_${leg}" parent="base_link" axis="0 1 0"
      xyz="${base_radius * cos(turn)} ${base_radius * sin(turn)} 0" rpy="0 0 ${turn}"/>
    <xacro:rod leg="${leg}" side="a" y="${-rod_spacing / 2}" turn="${turn}"/>
    <xacro:rod leg="${leg}" side="b" y="${rod_spacing / 2}" turn="${turn}"/>
  </xacro:macro>
  <xacro:leg leg="1" turn="0"/>
  <xacro:leg leg="2" turn="${2 * pi / 3}"/>
  <xacro:leg leg="3" turn="${4 * pi / 3}"/>

  <!-- The tree carries the effector on the first rod. Loops close the other five. -->
  <xacro:ball name="wrist" parent="top_1a_link" xyz="0 0 ${-rod}" rpy="0 ${-lean} 0"/>
  <xacro:frame name="effector" parent="wrist_link" xyz="${-effector_radius} ${rod_spacing / 2} 0"/>
</robot>
