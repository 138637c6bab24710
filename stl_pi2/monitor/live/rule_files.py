"""The rules to watch: one formula, or a file of named ones."""

from __future__ import annotations

from pathlib import Path

from stl_pi2 import limits
from stl_pi2.errors import InputError
from stl_pi2.logic.grammar import FormulaError, syntax_tree
from stl_pi2.scenario.document import Entry, read_document
from stl_pi2.text import read_text


def read_rules(source: str) -> dict[str, Entry]:
    """Return each rule's text by its name. `source` is a formula, or the path of a YAML file."""
    if not source.lower().endswith((".yaml", ".yml")):
        rules = {"formula": Entry(source, "formula")}
    else:
        rules = read_document(read_text(Path(source), limits.SCENARIO_BYTES), source).named()
        if not rules:
            raise InputError(f"{source}: it has no rule; write one 'NAME: FORMULA' to a line")
    for entry in rules.values():
        try:
            syntax_tree(entry.text())
        except FormulaError as error:
            raise entry.error(str(error)) from None
    return rules
