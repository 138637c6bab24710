# A truck backs its trailer into a dock. The position is that of the trailer's axle.
horizon: 30
dt: 0.2
models:
  truck:
    states: [x, y, trailer, cab]
    inputs: {v: [-2, 2], steer: 0.6}
    rates:
      - v*cos(cab - trailer)*cos(trailer)
      - v*cos(cab - trailer)*sin(trailer)
      - v*sin(cab - trailer)/6
      - v*tan(steer)/3
robots:
  truck: {model: truck, start: [14, 15, 0, 0]}
plant:
  drift:
    truck: {y: -0.02, cab: 0.01*truck.v}
regions:
  dock: {box: {x: [-0.4, 0.4], y: [0, 0.8]}}
  left: {box: {x: [-20, -2], y: [-2, 4]}}
  right: {box: {x: [2, 30], y: [-2, 4]}}
task: >
  eventually (inside(truck, dock) and abs(truck.trailer - pi/2) <= 0.1 and abs(truck.cab - pi/2) <= 0.2)
  and always (outside(truck, left) and outside(truck, right) and truck.y >= -0.5
  and abs(truck.cab - truck.trailer) <= 0.9)
min_robustness: 0.03
