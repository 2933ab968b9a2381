# Sato, Shimojima, Furutani and Takamasu: a Stewart platform whose probe touches balls.
# Each ball is a `group`. Add `gauge: first_joints` to the mechanism for the paper's 33 parameters.
version: 1
mechanism:
  type: stewart
  joints: [leg_1, leg_2, leg_3, leg_4, leg_5, leg_6]
  base_points:
    - [0.09962, -0.008716, 0]
    - [0.09962, 0.008716, 0]
    - [-0.042262, 0.090631, 0]
    - [-0.057358, 0.081915, 0]
    - [-0.057358, -0.081915, 0]
    - [-0.042262, -0.090631, 0]
  platform_points:
    - [0.028679, -0.040958, 0]
    - [0.028679, 0.040958, 0]
    - [0.021131, 0.045315, 0]
    - [-0.04981, 0.004358, 0]
    - [-0.04981, -0.004358, 0]
    - [0.021131, -0.045315, 0]
  leg_lengths: [0.235, 0.235, 0.235, 0.235, 0.235, 0.235]
  joint_limits: [[0.03, 0.23], [0.03, 0.23], [0.03, 0.23], [0.03, 0.23], [0.03, 0.23], [0.03, 0.23]]
  home: [0, 0, 0.34]
tool: {xyz: [0, 0, 0.06]}
measurements:
  - {type: sphere, radius: 0.005}
tolerances: {length: 0.0001}
parameters:
  tool.[xyz]: {sigma: 0.0001}
