# The complex navigation task of Varnai and Dimarogonas, "Guided Policy Improvement for
# Satisfying STL Tasks using Funnel Adaptation": two ground robots carry something past an
# obstacle and swap sides, while a drone finds their middle and follows it.
format: 1
horizon: 10.0
dt: 0.01
robots:
  ground1: {model: integrator, start: [3.0, 0.8], max_speed: 1.0}
  ground2: {model: integrator, start: [2.0, 0.8], max_speed: 1.0}
  drone: {model: integrator, start: [1.2, 0.7], max_speed: 1.0}
plant:
  consensus: {gain: 0.1}
regions:
  goal1: {circle: {center: [2.0, 4.2], radius: 0.1}}
  goal2: {circle: {center: [3.0, 4.2], radius: 0.1}}
  obstacle: {circle: {center: [2.5, 2.5], radius: 1.2}}
predicates:
  at_goal1: inside(ground1, goal1)
  at_goal2: inside(ground2, goal2)
  together: dist(ground1, ground2) <= 1.1
  apart: dist(ground1, ground2) >= 0.9
  clear1: outside(ground1, obstacle)
  clear2: outside(ground2, obstacle)
  escorting: dist((ground1 + ground2)/2, drone) <= 0.1
task: >
  eventually[0,7] always at_goal1 and eventually[0,7] always at_goal2
  and always (together and apart and clear1 and clear2)
  and eventually[0,3] always escorting
min_robustness: 0.02
cost: {energy: 1.0}

# The paper's funnels and settings. The default method derives its own.
funnels:
  at_goal1: {lower: -4.0, upper: 0.1, floor: -7.0, only: paper}
  at_goal2: {lower: -4.0, upper: 0.1, floor: -7.0, only: paper}
  together: {lower: 0.0, upper: 0.1, floor: 0.0, only: paper}
  apart: {lower: 0.0, upper: 0.1, floor: 0.0, only: paper}
  clear1: {lower: 0.0, upper: 0.5, floor: 0.0, only: paper}
  clear2: {lower: 0.0, upper: 0.5, floor: 0.0, only: paper}
  escorting: {lower: -2.0, upper: 0.1, floor: -4.0, only: paper}
learning:
  adaptation_rate: 0.8
  covariance: 2.0e-5   # a tenth of the printed value, which does not give the paper's cost
