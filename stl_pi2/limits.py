"""Sizes past which input is refused, before anything large is allocated."""

SCENARIO_BYTES = 256_000
YAML_NODES = 50_000  # counted with aliases expanded
YAML_DEPTH = 30
FORMULA_CHARACTERS = 50_000
FORMULA_DEPTH = 100
FORMULA_SIZE = 20_000  # operators and predicates, with named parts written out
PARTS_SIZE = 100_000  # the same, summed over a scenario's named parts
OPERATIONS = 50_000  # distinct arithmetic steps in a scenario's predicates, cost and drift
ROBOTS = 50
PREDICATES = 2_000
SAMPLES = 200_000  # per episode
BATCH_VALUES = 200_000_000  # samples x episodes of one iteration x inputs
EPISODE_VALUES = 20_000_000  # samples x (states + inputs + predicates)
OPERATION_VALUES = 200_000_000  # samples x arithmetic steps, of an episode or a trace
CROWD_BYTES = 20_000_000  # a file of recorded people
BEAMS = 20_000  # of a simulated lidar
TRACE_BYTES = 1_000_000_000
TRACE_VALUES = 50_000_000  # rows x the columns that the formula uses
