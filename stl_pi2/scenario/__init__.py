"""What the user describes: robots, regions, the task and the cost, and their file format."""
