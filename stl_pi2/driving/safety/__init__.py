"""From the command that is wanted to the nearest one that is safe."""
