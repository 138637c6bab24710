"""The four nodes. Each has `main(endpoint) -> int`, and runs as a process of its own."""
