<?xml version="1.0"?>
<robot name="three_rps" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="parts.xacro"/>
  <xacro:property name="base_radius" value="0.2"/>
  <xacro:property name="platform_radius" value="0.14"/>

  <link name="base_link"/>
  <xacro:macro name="leg" params="leg turn">
    <xacro:hinge name="hinge_${leg}" parent="base_link" axis="0 1 0"
      xyz="${base_radius * cos(turn)} ${base_radius * sin(turn)} 0" rpy="0 0 ${turn}"/>
    <xacro:slider name="leg_${leg}" parent="hinge_${leg}_link" axis="0 0 1" lower="0.74" upper="1.04"/>
    <xacro:if value="${leg != 1}">
      <xacro:frame name="seat_${leg}" parent="platform_link"
        xyz="${platform_radius * cos(turn)} ${platform_radius * sin(turn)} 0"/>
    </xacro:if>
  </xacro:macro>
  <xacro:leg leg="1" turn="0"/>
  <xacro:leg leg="2" turn="${2 * pi / 3}"/>
  <xacro:leg leg="3" turn="${4 * pi / 3}"/>

  <!-- The tree carries the platform on the first leg. Loops close the other two. -->
  <xacro:ball name="ball_1" parent="leg_1_link"/>
  <xacro:frame name="platform" parent="ball_1_link" xyz="${-platform_radius} 0 0"/>
</robot>
