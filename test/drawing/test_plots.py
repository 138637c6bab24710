import io

import numpy as np
import pytest
from sample_runs import KINDS, sample_run

from stl_pi2.drawing.plots import plot, save_plots
from stl_pi2.errors import InputError, RunFault


@pytest.mark.parametrize(("format", "signature"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_every_plot_is_saved(tmp_path, format, signature):
    paths = save_plots(sample_run("met"), tmp_path / "new", format)
    assert sorted(paths) == sorted((tmp_path / "new").iterdir()) and len(paths) == 6
    assert all(path.read_bytes().startswith(signature) for path in paths)


def test_the_map_shows_the_episode_and_the_regions():
    run = sample_run("met")
    (axes,) = plot(run, "map").axes
    rover = next(line for line in axes.lines if line.get_label() == "rover")
    np.testing.assert_array_equal(rover.get_xydata(), run.verdict.states[:, 2:4])
    assert [text.get_text() for text in axes.texts] == ["goal", "wall"]
    distances = np.linalg.norm(axes.patches[0].get_xy() - [4, 0], axis=1)
    assert distances == pytest.approx(0.5) and axes.get_aspect() == 1


@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if kind not in ("met", "noisy", "on robots", "failed")]
)
def test_unusual_runs_can_be_drawn(kind):
    figure = plot(sample_run(kind))
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    for axes in figure.axes + plot(sample_run(kind), "margins").axes:
        assert np.isfinite([axes.get_xlim(), axes.get_ylim()]).all()


def test_mistakes_are_named(tmp_path):
    run = sample_run("met")
    with pytest.raises(InputError, match="did you mean 'funnels'"):
        plot(run, "funnel")
    with pytest.raises(InputError, match="png, pdf, svg"):
        save_plots(run, tmp_path, "doc")
    (tmp_path / "file").touch()
    with pytest.raises(RunFault, match="cannot be written"):
        save_plots(run, tmp_path / "file")
