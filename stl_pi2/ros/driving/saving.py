"""The folder of an episode that the nodes drove."""

from __future__ import annotations

from stl_pi2.drawing.driven_report import driven_report_html
from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.results.folder import RunFolder
from stl_pi2.results.run import REPORT


def save_episode(episode: DrivenEpisode, folder: RunFolder) -> None:
    episode.save(folder)
    folder.write(REPORT, driven_report_html(episode))
