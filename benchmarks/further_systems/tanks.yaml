# Three tanks in a row, in metres and cubic metres a second. Only the first has a pump.
horizon: 900
dt: 5
models:
  tanks:
    states: [h1, h2, h3]
    inputs: {pump: [0, 0.00015]}
    where:
      area: 0.0154
      q12: 0.00011*sqrt(h1)
      q23: 0.0001*sqrt(h2)
      q3: 0.0001*sqrt(h3)
    rates: [(pump - q12)/area, (q12 - q23)/area, (q23 - q3)/area]
robots:
  plant: {model: tanks, start: [0.1, 0.1, 0.1]}
plant:
  drift:
    plant: {h2: -0.0005*sqrt(plant.h2), h3: 0.0001}
task: >
  eventually[0, 600] always[0, 60] plant.h3 >= 0.35 and always[850, 900] plant.h2 <= 0.2
  and always (0.02 <= plant.h1 <= 0.7 and plant.h2 <= 0.6)
min_robustness: 0.005
cost: {energy: 1e6}
