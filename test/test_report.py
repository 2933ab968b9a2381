import json
import re
import sys
from html.parser import HTMLParser

import cells

from calib_ros import SimulatedCell, calibrate, cell_from_dict, save_calibration
from calib_ros.report.html_page import html_report

NASTY = "</script><img src=x onerror=alert(1)>$body"


class Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found, self.words = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words.append(data)


def test_the_report_is_whole_offline_and_keeps_names_as_text():
    document = cells.document("stewart", measurements=[{"type": "pose", "name": NASTY}])
    document["mechanism"]["joints"][0] = document["mechanism"]["tip"] = NASTY
    cell = cell_from_dict(document)
    samples = SimulatedCell(cell).samples(40)
    samples.columns["x"][3] += 0.05
    text = html_report(calibrate(cell, samples))
    page = Tags(text)
    assert [tag for tag, _ in page.found].count("script") == 3
    assert not any(
        tag == "img" or {"src", "href"} & set(attributes) for tag, attributes in page.found
    )
    assert f"{NASTY}.base.x" in page.words

    titles = ["Fit to apply", "Before and after", "Residuals", "Outliers", "Sample poses"]
    titles += [
        "Predicted error over the workspace",
        "Learning curve",
        "Singular values",
        "Parameters",
    ]
    assert [word for word in page.words if word in titles] == titles
    figures = json.loads(re.search('id="figures">(.*?)</script>', text)[1])
    assert len(figures) == 14 and all(figure["data"][0]["x"] for figure in figures)
    assert "<" not in json.dumps(figures)


def test_without_plotly_the_report_keeps_its_tables_and_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    simulated = SimulatedCell(cells.cell("ur5"))
    words = Tags(html_report(calibrate(simulated.cell, simulated.samples(40)))).words
    assert {"pip install plotly", "Fit to apply", "Parameters"} <= set(words)


def test_debians_plotly_keeps_its_script_apart(tmp_path, monkeypatch):
    package, shared = (
        tmp_path / "lib/python3/dist-packages/plotly",
        tmp_path / "share/python3-plotly",
    )
    for file in (package / "__init__.py", shared / "plotly.js"):
        file.parent.mkdir(parents=True)
        file.write_text("'the script'")
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.delitem(sys.modules, "plotly", raising=False)
    simulated = SimulatedCell(cells.cell("ur5"))
    save_calibration(tmp_path, calibrate(simulated.cell, simulated.samples(30)))
    assert "'the script'" in (tmp_path / "report.html").read_text(encoding="utf-8")
