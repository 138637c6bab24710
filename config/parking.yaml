# A car parks between two others. Its position is the middle of its rear axle.
format: 1
horizon: 12
dt: 0.1
models:
  car:
    states: [x, y, theta, v, steer]
    inputs: {accelerate: [-3, 2], turn_wheel: 1.0}
    rates: [v*cos(theta), v*sin(theta), v*tan(steer)/2.5, accelerate, turn_wheel]
robots:
  car: {model: car, start: [-3, 2.6, 0, 0, 0]}
plant:
  drift:   # rolling resistance on a street that slopes
    car: {v: -0.15*car.v - 0.1*cos(car.theta)}
regions:   # the parked cars, grown by half the width of ours
  behind: {box: {x: [-7, -1.2], y: [-1.8, 1.8]}}
  ahead: {box: {x: [4.8, 10.5], y: [-1.8, 1.8]}}
  bay: {box: {x: [0, 1], y: [-0.25, 0.25]}}
predicates:
  parked: inside(car, bay) and abs(car.theta) <= 0.08 and abs(car.v) <= 0.1
  rear_clear: outside(car, behind) and outside(car, ahead) and -0.6 <= car.y <= 4.5
  front_clear: >
    outside([car.x + 2.5*cos(car.theta), car.y + 2.5*sin(car.theta)], ahead)
    and outside([car.x + 2.5*cos(car.theta), car.y + 2.5*sin(car.theta)], behind)
    and -0.6 <= car.y + 2.5*sin(car.theta) <= 4.5
task: >
  always[11, 12] parked
  and always (rear_clear and front_clear and abs(car.steer) <= 0.65)
min_robustness: 0.02
ros:
  models:
    car:
      twist: {linear_x: v, angular_z: v*tan(steer)/2.5}
      odometry: {theta: yaw, v: linear_x}
