"""The `stl-pi2` command: one verb per file."""
