# The goal's funnel before and after learning the simple task at ϑ = 1.2.
format: 1
scenarios: simple
seeds: 20
set: {method: paper}
grid:
  variant:
    baseline: {learning.adapt: false}
    adaptive: {learning.adapt: true}
plots:
  funnels: {kind: funnels, predicates: at_goal}
  scatter: {kind: scatter}
