"""The verdict and the run folder."""
