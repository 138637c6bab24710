"""From measurements and commands to the state, the disturbance and the actuators' answer."""
