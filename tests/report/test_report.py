import csv
import io
import re
import shutil
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cli, results_in, write

import parrel
from parrel.report.axes import Axis
from parrel.report.charts import Chart
from parrel.report.png import fonts_can_show, png
from parrel.report.svg import svg
from parrel.report.verdict import verdict

TITLE = "<script>alert(1)</script> 钢梁 $x^$ {{ 7*7 }} [red] \x1b[31m"
STUDY = """
title = "<script>alert(1)</script> 钢梁 $x^$ {{ 7*7 }} [red] \\u001b[31m"
target_beta = 1.2
[variables]
"σ" = { dist = "lognormal", mean = 10, cov = 0.1, unit = "<b>MPa</b>" }
"荷载" = { dist = "gumbel", mean = 6, std = 1 }
[model]
solver = "python"
function = "model.py:solve"
[limit_states]
"=<img src=x onerror=alert(1)> $\\\\bad{$" = "σ - demand"
[analyses."a/b <i>"]
method = "srsm"
samples = 1e5
design = "lhs"
points = 30
[analyses.form]
method = "form"
[analyses.direct]
method = "monte_carlo"
samples = 2000
on_failure = "fail"
"""
MODEL = """
def solve(荷载):
    if 荷载 < 4.25:
        raise ValueError("=cmd|'/c calc'!A1;=1+1 </td><script>")
    return {"demand": 1.1 * 荷载, "@sum": -1.0}
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write(folder / "model.py", MODEL)
    done = cli("run", write(folder / "study.toml", STUDY))
    assert done.returncode == 0, done.stderr
    return folder / "study.out", done


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data


def test_the_page_is_whole_and_users_text_stays_text(finished):
    out, _ = finished
    page, results = Page((out / "report.html").read_text()), results_in(out)
    assert not page.tags & {"script", "img", "link", "i", "iframe"} and not page.attributes & {"src", "href", "onerror"}
    assert TITLE.replace("\x1b", "\\x1b") in page.text and "<b>MPa</b>" in page.text and "</td><script>" in page.text
    opening = page.text[: page.text.index("Analyses")]
    warnings = [text for analysis in results["analyses"].values() for text in analysis["warnings"]]
    assert warnings and all(text in opening for text in warnings)
    assert re.search(r"target β ≥ 1.2 .* is met", opening)
    for part in (
        "Density of demand",
        "Tail of limit",
        "Sobol",
        "Importance",
        "Design points",
        "by iteration",
        "true run",
    ):
        assert part in page.text
    assert results["model"]["fingerprint"] in page.text and results["title"] == TITLE


def test_the_terminal_gets_no_control_codes(finished):
    assert "\x1b" not in finished[1].stdout + finished[1].stderr and "钢梁 $x^$ {{ 7*7 }} [red]" in finished[1].stdout


def test_the_report_comes_from_study_h5_alone(finished, tmp_path):
    shutil.copy(finished[0] / "study.h5", tmp_path)
    assert cli("report", tmp_path, "--figures", "svg").returncode == 0
    assert (tmp_path / "report.html").read_bytes() == (finished[0] / "report.html").read_bytes()
    figures = list((tmp_path / "figures").iterdir())
    assert len(figures) > 8 and all(ElementTree.parse(path).getroot().tag.endswith("svg") for path in figures)


def test_figures_as_png(finished, tmp_path):
    done = cli("report", finished[0], "-o", tmp_path / "r.html", "--figures", "png")
    assert done.returncode == 0, done.stderr
    assert {path.read_bytes()[:4] for path in (tmp_path / "figures").iterdir()} == {b"\x89PNG"}


def test_a_png_has_its_labels_or_says_that_no_font_has_them():
    plain, greek, unknown = (svg(Chart(title, "", "", [])) for title in ("", "σ $x^$", "\U00013000"))
    assert png(plain) != png(greek)
    assert fonts_can_show(greek) and not fonts_can_show(unknown)


@pytest.mark.parametrize("flags", [(), ("--decimal-comma",)])
def test_export(finished, tmp_path, flags):
    assert cli("export", finished[0], "-o", tmp_path / "runs.csv", *flags).returncode == 0
    text = (tmp_path / "runs.csv").read_bytes().decode()
    header, *rows = csv.reader(io.StringIO(text.removeprefix("\ufeff")), delimiter=";" if flags else ",")
    assert text.startswith("\ufeff") and header[:3] == ["荷载", "demand", "'@sum"]
    arrays = parrel.load_results(finished[0]).arrays()
    assert [float(row[0].replace(",", ".")) for row in rows] == arrays["荷载"].tolist()
    assert [row[4] == "failed" for row in rows] == np.isnan(arrays["demand"]).tolist() != [False] * len(rows)
    for separator in ",;":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
        assert not any(cell.startswith(("=", "@", "+")) for cell in cells)


def test_results_in_python(finished):
    results = parrel.load_results(finished[0] / "study.h5")
    assert results.to_dict() == results_in(finished[0]) and results.converged
    assert "table" in Page(results._repr_html_()).tags and "script" not in Page(results._repr_html_()).tags
    loads = np.array([[5.0, 6.0], [7.0, 8.0]])
    predicted = results.surrogate("a/b <i>")(**{"荷载": loads, "σ": 10})
    np.testing.assert_allclose(predicted["demand"], 1.1 * loads, 0.01)
    with pytest.raises(parrel.InputError, match="also needs σ"):
        results.surrogate()(**{"荷载": 1})


@pytest.mark.parametrize("method", ["kriging_mc", "active_kriging", "sparse_pce", "rsm"])
def test_every_kind_of_surrogate_is_stored(tmp_path, method):
    variables = {
        "a": {"dist": "gamma", "mean": 3, "std": 0.5},
        "b": {"dist": "normal", "mean": 1, "std": 1, "lower": -3},
    }
    keys = {} if method == "active_kriging" else {"samples": 1000}
    study = {
        "variables": variables,
        "correlations": [{"between": ["a", "b"], "rho": 0.3}],
        "limit_states": {"g": "7 - a - b"},
    }
    parrel.run(study | {"analyses": {"it": {"method": method, **keys}}}, out=tmp_path)
    assert parrel.load_surrogate(tmp_path / "study.h5")(a=3.5, b=2)["g"] == pytest.approx(1.5, abs=0.03)


@pytest.mark.parametrize(
    ("interval", "converged", "expected"),
    [
        ((1e-4, 1e-3), True, "met"),
        ((2e-3, 3e-3), True, "not met"),
        ((1e-3, 2e-3), True, "undecided"),
        ((1e-4, 1e-3), False, "undecided"),
    ],
)
def test_only_a_whole_interval_decides(interval, converged, expected):
    assert verdict({"pf": interval[0], "pf_interval": interval, "converged": converged}, 3.0) == expected


@given(
    st.lists(st.floats(-1e30, 1e30).filter(lambda x: x == 0 or abs(x) > 1e-30), min_size=1, max_size=4), st.booleans()
)
def test_any_axis_has_distinct_labels(values, log):
    labels = [label for _, label in Axis.around(values, log).ticks()]
    assert 1 < len(set(labels)) == len(labels) < 12
