"""Subscriptions that feed a World: scans, costmaps, tracks and signals."""
