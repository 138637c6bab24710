"""One description of a scene and its charts, and the ways to show it."""
