"""The plant, and batches of episodes on it, in NumPy and in compiled C."""
