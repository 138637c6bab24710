# The two combination laws alone on the complex task. Nothing is random, so one seed is all.
# The paper does not say which funnels it used here: these are the appendix's constant ones,
# and ones that rise to the task's deadlines.
format: 1
scenarios: complex
set: {method: paper, learning.iterations: 0, learning.adapt: false}
grid:
  funnels:
    constant funnels: {}
    rising funnels:
      funnels.at_goal1.lower: [[0, -4], [7, 0.02]]
      funnels.at_goal2.lower: [[0, -4], [7, 0.02]]
      funnels.escorting.lower: [[0, -2], [3, 0.02]]
  learning.guide: [simple, improved]
plots:
  guides: {kind: paths}
