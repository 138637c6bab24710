"""Scores recordings against a formula: traces, bags and their verdict."""
