"""A driven episode from above, as a figure or as an animated GIF."""

from __future__ import annotations

import dataclasses
import io
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image

from stl_pi2.arrays import Array
from stl_pi2.drawing import plots
from stl_pi2.drawing.charts import Area, Chart, Dots, Line, Mark, drawable
from stl_pi2.drawing.layout import with_marks
from stl_pi2.drawing.palette import INK
from stl_pi2.drawing.scene import Body, Scene
from stl_pi2.drawing.surroundings import Surroundings, signals_text
from stl_pi2.drawing.views import ABOVE, Episode, view
from stl_pi2.errors import InputError
from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.scenario.problem import Problem

_FORMATS = (*plots.FORMATS, "gif")
_WIDTH = 7.2  # inches, at 100 pixels each in a GIF
_MOST_FRAMES = 200
_PLAYING_TIME = (3.0, 15.0)  # s: real time, within reason
_SHORTEST_FRAME, _LAST_FRAME = 0.04, 1.5  # s
_COLOURS = 255
_IGNORED_BITS = np.uint8(3)  # of each channel, by Pillow's search of a palette
_SHIFTS = np.array([16, 8, 0])  # of red, green and blue in one number


def check_plot(path: Path, problem: Problem) -> None:
    if path.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"{path}: a plot's name ends in .png, .pdf, .svg or .gif")
    if not any(robot.position for robot in problem.robots):
        raise InputError(f"{path}: there is no scene to plot: no robot has states x and y")


def save_episode_plot(episode: DrivenEpisode, path: Path) -> None:
    check_plot(path, episode.problem)
    around = Surroundings.of(episode)
    scene, shown = around.scene(), Episode(drawable(episode.states), float(episode.times[-1]))
    whole = view(scene, ABOVE, shown)
    if path.suffix.lower() == ".gif":
        plots.write_picture(path, _gif(episode, around, scene, whole))
    else:
        plots.save_figure(
            plots.scene_sheet([with_marks(whole, around.overview(shown.end))], 10), path
        )


def _gif(episode: DrivenEpisode, around: Surroundings, scene: Scene, whole: Chart) -> bytes:
    """What stands still is drawn once, and each frame over a copy of that."""
    still: list[Mark] = [] if scene.walls is None else [scene.walls.image(whole.bounds)]
    still += [Area(z.at(0).outline, z.colour, z.name) for z in scene.zones if not z.moves]
    chart = dataclasses.replace(whole, marks=still)
    figure: Any = plots.scene_sheet([chart], _WIDTH)
    (axes,) = figure.axes
    axes.set_title("t", loc="left", alpha=0)  # keeps room for the captions
    figure.canvas.draw()
    background = figure.canvas.copy_from_bbox(figure.bbox)
    fixed = set(axes.get_children())

    measured = max(int(np.isfinite(episode.states).all(axis=1).sum()), 1)
    seconds = float(np.clip(episode.times[measured - 1], *_PLAYING_TIME))
    stride = -(-measured // min(_MOST_FRAMES, round(seconds / _SHORTEST_FRAME)))
    samples = [*range(0, measured - 1, stride), measured - 1]
    frames = []
    for sample in samples:
        figure.canvas.restore_region(background)
        plots.draw_marks(_moment(episode, around, scene, sample), chart, axes)
        axes.text(0, 1.01, _caption(episode, around, sample), transform=axes.transAxes, va="bottom")
        for artist in [child for child in axes.get_children() if child not in fixed]:
            axes.draw_artist(artist)
            artist.remove()
        frames.append(PIL.Image.fromarray(np.array(figure.canvas.buffer_rgba())[..., :3]))
    return _encoded(frames, seconds / len(frames))


def _moment(episode: DrivenEpisode, around: Surroundings, scene: Scene, sample: int) -> list[Mark]:
    time = float(episode.times[sample])
    marks: list[Mark] = [Area(z.at(time).outline, z.colour, z.name) for z in scene.zones if z.moves]
    marks += around.moment(time)
    for body in scene.bodies:
        marks += _robot(body, drawable(episode.states[: sample + 1]))
    return marks


def _robot(body: Body, states: Array) -> list[Mark]:
    """Return a robot at its last state, with its trail and its heading."""
    x, y, _ = body.places(states).T
    marks: list[Mark] = [Line(x, y, body.colour)]
    if not body.radius:
        return [*marks, Dots(x[-1:], y[-1:], body.colour)]
    marks.append(Area(body.outline(states[-1]), body.colour))
    if (heading := body.headings(states[-1])) is not None:
        nose = np.array([0, body.radius])
        marks.append(Line(x[-1] + nose * np.cos(heading), y[-1] + nose * np.sin(heading), INK))
    return marks


def _caption(episode: DrivenEpisode, around: Surroundings, sample: int) -> str:
    time = float(episode.times[sample])
    snapshot = around.snapshot(time)
    return f"t = {time:.1f} s    {signals_text(snapshot.signals) if snapshot else ''}"


def _encoded(frames: list[Any], period: float) -> bytes:
    """One palette for all frames and no dither, so that only what moves takes room."""
    pixels = np.concatenate(frames[:: len(frames) // 8 + 1]) & ~_IGNORED_BITS
    codes, counts = np.unique(pixels @ (1 << _SHIFTS), return_counts=True)
    commonest = (codes[np.argsort(-counts)[:_COLOURS], None] >> _SHIFTS).astype(np.uint8)
    palette = PIL.Image.new("P", (1, 1))
    palette.putpalette(np.resize(commonest, (256, 3)).tobytes())
    first, *others = (frame.quantize(palette=palette, dither=0) for frame in frames)
    for frame in (first, *others):  # white is white again
        frame.putpalette(np.resize(commonest | _IGNORED_BITS, (256, 3)).tobytes())
    milliseconds = [round(1000 * period)] * len(others) + [round(1000 * _LAST_FRAME)]
    content = io.BytesIO()
    first.save(content, "gif", save_all=True, append_images=others, duration=milliseconds, loop=0)
    return content.getvalue()
