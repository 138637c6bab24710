# Cost against the weight ϑ of the settling time: both robots, with and without noise and adaptation.
format: 1
scenarios: [simple, simple_unicycle]
seeds: 20
set: {method: paper, learning.verification_episodes: 100}
grid:
  cost.settling_time.weight: [1.2, 1.0, 0.8, 0.6, 0.4, 0.2]
  plant.noise: [0, 0.2]
  variant:
    baseline: {learning.adapt: false}
    adaptive: {learning.adapt: true}
plots:
  cost:
    kind: curve
    x: cost.settling_time.weight
    y: penalised_cost
    panels: [scenario, plant.noise]
    range: [2, 22]
    reference:
      # ϑD/v + Dv for the shortest path, D = 4.37, at the speed v = √ϑ held within [D/T, 1].
      optimum: 4.37*(x/max(0.437, min(1, sqrt(x))) + max(0.437, min(1, sqrt(x))))
