# Robustness against cost for the samples of iteration 3 on the simple task. All variants are
# the same until then, but two adapt their funnels just before.
format: 1
scenarios: simple
seeds: 20
set: {method: paper, learning.max_episodes: 304}   # three iterations of the full penalty schedule
grid:
  variant:
    without adaptation: {learning.adapt: false}
    adapted, β = 0.2: {adapt_from: 2}
    adapted, β = 1: {adapt_from: 2, learning.adaptation_rate: 1}
plots:
  samples: {kind: samples, iteration: 3}
