# Convergence on the complex task for three variants, with and without noise.
format: 1
scenarios: complex
seeds: 20
set: {method: paper, learning.verification_episodes: 100}
grid:
  plant.noise: [0, 0.2]
  variant:
    baseline IC: {learning.adapt: false, learning.guide: improved}
    adaptive IC: {learning.adapt: true, learning.guide: improved}
    adaptive SC: {learning.adapt: true, learning.guide: simple}
plots:
  convergence: {kind: history, panels: plant.noise}
  complex_funnels:
    kind: funnels
    where: {plant.noise: 0, variant: adaptive IC}
    predicates: [at_goal1, escorting]
  complex_paths: {kind: paths, where: {plant.noise: 0}}
