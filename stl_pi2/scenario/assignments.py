"""`--set KEY=VALUE`, for the commands, the launch files and the nodes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

from stl_pi2.errors import InputError
from stl_pi2.scenario.loading import Scenario, parse_scenario


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    overrides: dict[str, str] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: expected KEY=VALUE, such as plant.noise=0.2")
        overrides.pop(key.strip(), None)  # the last one wins, also over those in between
        overrides[key.strip()] = value
    return overrides


def rewired(
    scenario: Scenario, overrides: Mapping[str, str], sections: Sequence[str] = ("ros",)
) -> Scenario:
    """Change some sections of a saved run. Its policy was learnt for the rest as it is."""
    for key in overrides:
        if key.lower().partition(".")[0] not in sections:
            named = " and ".join(f"'{section}'" for section in sections)
            raise InputError(f"--set {key}: only the keys under {named} can change after learning")
    changed = parse_scenario(scenario.text, "run", overrides, scenario.attachments)
    return dataclasses.replace(changed, name=scenario.name)
