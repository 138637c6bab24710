"""Small pieces of SDF."""

from __future__ import annotations

from typing import Any
from xml.etree.ElementTree import Element, SubElement

from stl_pi2.drawing.palette import channels


def fill(parent: Element, /, **children: Any) -> Element:
    """Add a child for each keyword: nested for a dict, spaced for a tuple, repeated for a list."""
    for tag, contents in children.items():
        for content in contents if isinstance(contents, list) else [contents]:
            child = SubElement(parent, tag)
            if isinstance(content, dict):
                fill(child, **content)
            else:
                child.text = " ".join(
                    map(_text, content if isinstance(content, tuple) else [content])
                )
    return parent


def _text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def plugin(parent: Element, library: str, system: str, **options: Any) -> None:
    names = {"filename": f"gz-sim-{library}-system", "name": f"gz::sim::systems::{system}"}
    fill(SubElement(parent, "plugin", names), **options)


def visual(link: Element, name: str, colour: str, **content: Any) -> None:
    rgba = (*(round(part, 3) for part in channels(colour)), 1)
    material = {"ambient": rgba, "diffuse": rgba}
    fill(SubElement(link, "visual", name=name), **content, material=material)


def solid(link: Element, name: str, colour: str, grip: float = 1.0, **content: Any) -> None:
    visual(link, f"{name}_visual", colour, **content)
    friction = {"friction": {"ode": {"mu": grip, "mu2": grip}}}
    fill(SubElement(link, "collision", name=name), **content, surface=friction)
