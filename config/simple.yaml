# The simple navigation task of Varnai and Dimarogonas, "Guided Policy Improvement for
# Satisfying STL Tasks using Funnel Adaptation": pass an obstacle, reach a goal and stay.
format: 1
horizon: 10.0
dt: 0.02
robots:
  robot: {model: integrator, start: [3.5, 0.3], max_speed: 1.0}
regions:
  goal: {circle: {center: [1.0, 3.5], radius: 0.2}}
  obstacle: {circle: {center: [2.5, 2.0], radius: 1.2}}
predicates:
  at_goal: inside(robot, goal)
  clear: outside(robot, obstacle)
task: eventually[0,10] always at_goal and always clear
min_robustness: 0.05
cost:
  energy: 1.0
  settling_time: {predicate: at_goal, weight: 1.2}   # the paper's ϑ

# The paper's funnels. The default method derives its own.
funnels:
  at_goal: {lower: -5.0, upper: 0.2, floor: -7.0, only: paper}
  clear: {lower: 0.05, upper: 0.5, adapt: false, only: paper}
