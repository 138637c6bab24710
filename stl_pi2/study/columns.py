"""The columns of a study's tables, after those of the scenario and the grid's axes."""

MEASURES = (
    *("cost", "robustness", "penalised_cost", "success_rate", "mean_cost"),
    *("iterations", "episodes", "seconds"),
)
RESULTS = ("method", "engine", "seed", "status", "satisfied", "min_robustness", *MEASURES, "error")
HISTORY = ("seed", "iteration", "episodes", "cost", "robustness")
SUMMARY = ("runs", "failed", "met", *(f"median_{measure}" for measure in MEASURES))

# An axis named after a column that is a setting takes that column's place.
RESERVED = {"scenario", *RESULTS, *HISTORY, *SUMMARY} - {"method", "engine", "min_robustness"}
