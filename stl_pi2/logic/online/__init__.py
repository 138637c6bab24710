"""The monitor of samples that come one at a time, at any spacing."""
