"""From a plan and an estimate to the command that is wanted."""
