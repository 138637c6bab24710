"""What a run leaves behind: the verdict, the run folder, plots and the report."""
