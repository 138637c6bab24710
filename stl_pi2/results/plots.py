"""The released home of the Matplotlib figures."""

from stl_pi2.drawing.plots import plot, save_plots

__all__ = ["plot", "save_plots"]
