from pathlib import Path

import numpy as np
import pytest
from study.study_cases import HEAD, SCENARIO, in_a_folder_with_the_scenario, write_study  # noqa: F401

from stl_pi2.errors import InputError
from stl_pi2.logic.printing import Function
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.study.loading import built_in_studies, load_studies


def test_the_grid_is_a_product_that_overrides_the_common_settings():
    write_study(
        "scenarios: [tiny.yaml, simple]\nseeds: [7, 0]\n"
        "set: {plant.noise: 0.5, min_robustness: 0.01}\n"
        "grid:\n  robots.robot.start: [[0, 0.5], [0, -0.5]]\n"
        "  kind: {quiet: {plant.noise: 0, method: paper}, usual: }\n"
    )
    (study,) = load_studies("study.yaml")
    assert len(study.cases) == 8 and study.seeds == [7, 0]
    assert study.cases[2].labels == {
        "scenario": "tiny",
        "robots.robot.start": "[0, -0.5]",
        "kind": "quiet",
    }
    quiet, usual = (parse_scenario(case.order.scenario) for case in study.cases[2:4])
    assert (quiet.plant.noise, usual.plant.noise) == (0, 0.5)
    assert quiet.problem.start.tolist() == [0, -0.5] and quiet.problem.min_robustness == 0.01
    assert [case.order.method for case in study.cases[2:4]] == ["paper", "auto"]


def test_paths_are_relative_to_the_study_in_any_encoding():
    Path("inner").mkdir()
    Path("inner/near.yaml").write_text(SCENARIO)
    Path("inner/s.yaml").write_text("scenarios: near.yaml\r\nseeds: 3\r\n", encoding="utf-16")
    Path("inner/all.yaml").write_text("studies: [s.yaml, paper_guides]")
    first, second = load_studies("inner/all.yaml")
    assert (first.subfolder, first.seeds, second.subfolder) == ("s", [0, 1, 2], "paper_guides")


def test_the_paper_collection_has_every_shipped_study():
    studies = {study.name: study for study in load_studies("paper")}
    assert {"paper", *studies} == set(built_in_studies())
    assert all(len(s.seeds) == 20 for name, s in studies.items() if name != "paper_guides")
    optimum = Function([studies["paper_cost"].plots["cost"].reference["optimum"]], ["x"])
    assert optimum(np.array([[1.2, 0.25, 0.1]]))[0] == pytest.approx([9.614, 4.37, 2.9097], 1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "study.yaml: the file is empty"),
        (SCENARIO, "this is a scenario"),
        ("format: 2\nnew: 1", "study.yaml:1: format: this release reads format 1"),
        ("seeds: 2", "the key 'scenarios' is missing"),
        ("scenarios: []", "study.yaml:1: scenarios: expected at least one value"),
        ("scenarios: [simpel]", "study.yaml:1: scenarios[0]: no such file or built-in scenario"),
        ("scenarios: [simple, simple]", "another scenario is called 'simple'"),
        ("studies: [study.yaml]", "not other collections"),
        ("studies: [papre]", "study.yaml:1: studies[0]: papre: no such file or built-in study"),
        (HEAD + "seed: 3", "study.yaml:3: unknown key 'seed'; did you mean 'seeds'?"),
        (HEAD + "seeds: 0", "study.yaml:3: seeds: must be at least 1"),
        (HEAD + "seeds: 1e9", "must be at most"),
        (HEAD + "seeds: [1, 1]", "seeds[1]: the seed 1 is listed twice"),
        (HEAD + "seeds: 200000\ngrid: {dt: [0.1, 0.2]}", "makes 400,000 runs"),
        (HEAD + "grid: {" + "".join(f"k{i}: [1, 2], " for i in range(40)) + "}", "past the limit"),
        (HEAD + "grid:\n  plant.noise: [0,\n    -1]", "study.yaml:5: grid.plant.noise[1]: must be"),
        (HEAD + "grid: {learning.adpat: [true]}", "study.yaml:3: grid.learning.adpat[0]: "),
        (HEAD + "grid: {horizon: [2.05]}", "with scenario tiny, horizon 2.05: tiny.yaml:3: dt"),
        (HEAD + "grid: {method: [papr]}", "did you mean 'paper'?"),
        (HEAD + "grid: {dt: []}", "expected at least one value"),
        (HEAD + "grid: {dt: {}}", "expected a list"),
        (HEAD + "grid: {dt: [0.1, 0.1]}", "the value 0.1 is listed twice"),
        (HEAD + "grid: {seed: [1]}", "'seed' is a column of the results"),
        (HEAD + "grid: {dt: [0.1], v: {a: {dt: 0.2}}}", "the axis 'dt' sets this already"),
        (HEAD + "plots: {../up: {kind: paths}}", "a plot's name is its file's"),
        (HEAD + "plots: {p: {kind: curve}}", "plots.p: the key 'x' is missing"),
        (HEAD + "plots: {p: {kind: curve, x: scenario}}", "plots.p.x: expected a finite number"),
        (HEAD + "plots: {p: {kind: history, panels: dt}}", "plots.p.panels: unknown name 'dt'"),
        (HEAD + "plots: {p: {kind: paths, where: {scenario: tin}}}", "did you mean 'tiny'?"),
        (HEAD + "plots: {p: {kind: funnels, predicates: hom}}", "did you mean 'home'?"),
        (HEAD + "plots: {p: {kind: history, range: [2, 1]}}", "2 is not below 1"),
    ],
)
def test_a_mistake_is_named_with_its_place(text, message):
    write_study(text)
    with pytest.raises(InputError) as caught:
        load_studies("study.yaml")
    assert message in str(caught.value) and "--set" not in str(caught.value)
