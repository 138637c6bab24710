"""Which files make up a bag, and what its metadata.yaml adds to them."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

import yaml

from stl_pi2.errors import InputError

_METADATA = "metadata.yaml"
_FILE = re.compile(r"(.*?)(?:_([0-9]+))?\.(mcap|db3|bag)(\.zstd|\.active)?")


@dataclass(frozen=True)
class Contents:
    """The files say what they hold. The metadata only shows that some of it is missing."""

    files: list[Path]
    counts: Counter[str] = field(default_factory=Counter)  # of each topic's messages
    distribution: str = ""  # of ROS 2
    warnings: list[str] = field(default_factory=list)


def is_bag(path: Path) -> bool:
    return path.is_dir() or bool(_FILE.fullmatch(path.name)) or path.name == _METADATA


def bag_path(path: Path) -> Path:
    return path.parent if path.name == _METADATA else path


def contents_of(path: Path) -> Contents:
    if not path.is_dir():
        return Contents([path])
    try:
        return _as_listed(path)
    except (FileNotFoundError, yaml.YAMLError, LookupError, TypeError, UnicodeError):
        files = _numbered_files(path)
    if ".bag" in files[0].suffixes:
        return Contents(files)
    warning = (
        f"the bag has no sound {_METADATA}, as when a recording is cut short, so its end may be "
        f"missing; it is read up to the end of {files[-1].name}"
    )
    return Contents(files, warnings=[warning])


def _as_listed(folder: Path) -> Contents:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    about = yaml.load((folder / _METADATA).read_bytes(), loader)["rosbag2_bagfile_information"]
    files = []
    for listed in about["relative_file_paths"]:
        name = PureWindowsPath(listed).name  # early versions put the folder in front
        found = [file for file in (folder / name, folder / f"{name}.zstd") if file.exists()]
        if not found:
            raise InputError(f"{folder}: {name} is missing, though {_METADATA} lists it")
        files.append(found[0])
    counts: Counter[str] = Counter()
    for topic in about["topics_with_message_count"] or ():
        counts[topic["topic_metadata"]["name"]] += topic["message_count"]
    return Contents(files, counts, str(about.get("ros_distro", "")))


def _numbered_files(folder: Path) -> list[Path]:
    """Return the parts of a split recording in order: NAME_0, NAME_1 and so on."""
    names = {file.name for file in folder.iterdir() if file.is_file()}
    # A compressed twin may be only half written.
    names -= {f"{name}.zstd" for name in names}
    parts = [found for found in map(_FILE.fullmatch, sorted(names)) if found]
    if not parts or any(folder.glob(f"*/{_METADATA}")):
        raise InputError(f"{folder}: this folder is not a bag; name a bag or a CSV file")
    parts.sort(key=lambda part: int(part[2] or -1))
    for before, after in zip(parts, parts[1:], strict=False):
        # ROS 1 may put each part's own date into its name.
        stems = {re.sub(r"[0-9]{4}(-[0-9]{2}){5}", "", part[1]) for part in (before, after)}
        if len(stems) > 1 or not before[2] or int(before[2]) == int(after[2]):
            raise InputError(f"{folder}: {before[0]} and {after[0]} are not one bag; name one")
        if int(after[2]) > int(before[2]) + 1:
            raise InputError(f"{folder}: a file is missing between {before[0]} and {after[0]}")
    return [folder / part[0] for part in parts]
