# A pole hangs from a cart. Swing it up and hold it there, without leaving the rail.
# Angle 0 is down, and the pole's mass is at its end.
format: 1
horizon: 4
dt: 0.02
models:
  cart_pole:
    states: [x, v, angle, spin]
    inputs: {force: 15}
    where:
      cart_mass: 1
      pole_mass: 0.2
      length: 0.6
      pull: pole_mass*sin(angle)*(length*spin^2 + 9.81*cos(angle))
      a: (force + pull)/(cart_mass + pole_mass*sin(angle)^2)
    rates: [v, a, spin, -(a*cos(angle) + 9.81*sin(angle))/length]
robots:
  cart: {model: cart_pole, start: [0, 0, 0, 0]}
plant:
  drift:   # friction in the rail and in the hinge
    cart: {v: -0.3*cart.v, spin: -0.15*cart.spin}
predicates:
  upright: cos(cart.angle) <= -0.97 and abs(cart.spin) <= 0.5
task: always[3, 4] upright and always abs(cart.x) <= 1.2
min_robustness: 0.01
