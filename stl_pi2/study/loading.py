"""Finds and reads study files. docs/studies.md describes the format."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from stl_pi2 import limits
from stl_pi2.errors import InputError, suggest
from stl_pi2.scenario.document import Entry, read_document
from stl_pi2.scenario.loading import config_folder
from stl_pi2.study.grid import Case, listed, read_cases
from stl_pi2.study.orders import Order
from stl_pi2.study.plot_options import DEFAULT_PLOTS, Plot, read_plots
from stl_pi2.text import read_text

FORMAT = 1
_MOST_RUNS = 200_000


@dataclass(frozen=True, eq=False)
class Study:
    """`subfolder` is its place in the output: empty, unless it is one of a collection."""

    name: str
    cases: list[Case]
    seeds: list[int]
    plots: dict[str, Plot]
    subfolder: str = ""

    @cached_property
    def orders(self) -> dict[Case, list[Order]]:
        """Each case's runs. The first seed's also brings what the plots need of a single run."""
        orders = {}
        for case in self.cases:
            plots = [plot for plot in self.plots.values() if plot.shows(case)]
            runs = orders[case] = [dataclasses.replace(case.order, seed=s) for s in self.seeds]
            runs[0] = dataclasses.replace(
                runs[0],
                detailed=any(plot.kind in ("paths", "funnels") for plot in plots),
                sampled=tuple(sorted({p.iteration for p in plots if p.kind == "samples"})),
            )
        return orders


def built_in_studies() -> list[str]:
    return sorted(path.stem for path in (config_folder() / "studies").glob("*.yaml"))


def load_studies(source: str) -> list[Study]:
    """Load a file or a built-in name: one study, or each of a collection."""
    path = _locate(source, Path())
    document = _read(path)
    if not _is_collection(document):
        return [_read_study(document, path)]
    studies: dict[str, Study] = {}
    for item in listed(document.fields(("studies",), ("format",))["studies"]):
        try:
            member = _locate(item.text(), path.parent)
        except InputError as error:
            raise item.error(str(error)) from None
        if member.stem in studies:
            raise item.error(f"another study is called '{member.stem}' already")
        if not member.stem.strip("."):
            raise item.error("this file's name cannot name a folder")
        if _is_collection(content := _read(member)):
            raise item.error("a collection lists studies, not other collections")
        study = _read_study(content, member)
        studies[member.stem] = dataclasses.replace(study, subfolder=member.stem)
    return list(studies.values())


def _locate(source: str, folder: Path) -> Path:
    path = Path(source).expanduser() if source.startswith("~/") else folder / source
    if not path.is_file() and source in built_in_studies():
        return config_folder() / "studies" / f"{source}.yaml"
    if not path.exists():
        hint = suggest(source, built_in_studies())
        raise InputError(f"{source}: no such file or built-in study{hint}")
    return path


def _read(path: Path) -> Entry:
    document = read_document(read_text(path, limits.SCENARIO_BYTES), str(path))
    if document.is_empty:
        raise document.error("the file is empty")
    for key, entry in document.named().items():
        if key.lower() == "format" and entry.integer(least=1) > FORMAT:
            raise entry.error(f"this release reads format {FORMAT}; upgrade stl_pi2")
        if key.lower() == "robots":
            raise document.error("this is a scenario; a study names it under 'scenarios'")
    return document


def _is_collection(document: Entry) -> bool:
    return "studies" in map(str.lower, document.named())


def _read_study(document: Entry, path: Path) -> Study:
    fields = document.fields(("scenarios",), ("format", "seeds", "set", "grid", "plots"))
    seeds = _read_seeds(fields["seeds"]) if "seeds" in fields else [0]
    cases = read_cases(fields, path.parent)
    if (runs := len(cases) * len(seeds)) > _MOST_RUNS:
        raise fields["seeds"].error(f"makes {runs:,} runs, past the limit of {_MOST_RUNS:,}")
    plots = read_plots(fields["plots"], cases) if "plots" in fields else DEFAULT_PLOTS
    return Study(path.stem, cases, seeds, plots)


def _read_seeds(entry: Entry) -> list[int]:
    if not isinstance(entry.content, list):
        return list(range(entry.integer(least=1, most=_MOST_RUNS)))
    seeds: dict[int, None] = {}
    for item in listed(entry):
        seed = item.integer(least=0, most=2**32 - 1)
        if seed in seeds:
            raise item.error(f"the seed {seed} is listed twice")
        seeds[seed] = None
    return list(seeds)
