import json
import re
from html.parser import HTMLParser

import pytest

from stl_pi2.drawing.report import report_html


class Page(HTMLParser):
    """Collects the tags and the visible text, and fails if the tags are not balanced."""

    def __init__(self, run, report=report_html):
        super().__init__()
        self.tags, self.text, self._open = [], "", []
        self.html = report(run)
        self.feed(self.html)
        assert not self._open

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag not in ("meta", "input"):
            self._open.append(tag)

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        if not {"script", "style"} & set(self._open):
            self.text += data

    def count(self, tag, kind=None):
        return sum(name == tag and kind in (None, a.get("class")) for name, a in self.tags)

    @property
    def animation(self):
        data = re.search('id="animation">(.*?)</script>', self.html)[1]
        return json.loads(data, parse_constant=pytest.fail)
