# A cart crosses a lobby, round a crate that the map does not show, and slows down near people.
# The map and both perceived regions each add a clause that keeps it clear of them.
format: 1
map: maps/lobby.yaml
horizon: 24.0
dt: 0.1
robots:
  cart: {model: unicycle, start: [1.0, 2.0, 0.0], max_speed: 0.8, max_turn_rate: 2.0, radius: 0.2}
regions:
  desk: {circle: {center: [9.0, 4.0], radius: 0.4}}
  clutter: {sensed: {}}
  people: {tracked: {radius: 0.25}}
task: >
  eventually[0,23] always inside(cart, desk)
  and always (clear(cart, people) <= 1 -> cart.v <= 0.3)
min_robustness: 0.02

# What is really there. The learner never sees it, and the Driver only through its sensors.
plant:
  obstacles:
    crate: {box: {x: [2.9, 3.6], y: [2.1, 2.9]}}
  tracks:
    people:  # [time, x, y]
      ann: [[0, 9.4, 5.2], [6, 5.8, 3.6], [10, 3.8, 3.6], [13, 3.2, 5.3], [17, 1.0, 5.3]]
      ben: [[6, 6.0, 5.6], [14, 6.0, 0.6], [18, 8.8, 0.6]]
      cho: [[11, 9.6, 2.6], [17, 6.0, 2.4], [24, 2.0, 0.8]]
  lidar: {beams: 360, range: 4.0, noise: 0.01}
