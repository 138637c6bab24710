"""Signal temporal logic: terms, formulas, the parser and robustness. Knows no robots."""
