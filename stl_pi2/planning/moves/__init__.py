"""Local moves."""
