import codecs
import json

import numpy as np
import pytest

from stl_pi2 import learn, limits, load_scenario
from stl_pi2.errors import InputError
from stl_pi2.monitor.csv_trace import CsvTrace
from stl_pi2.monitor.monitoring import score_trace

CLEAN = "t,x,note\n0,1.5,a\n0.5,-0.001,b\n1,1234.5,c\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


SAVED_FORMS = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.replace("note", "Höhe – °C…").encode("cp1252"),
    "shift-jis": CLEAN.replace("note", "備考表").encode("shift_jis"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "exponents": CLEAN.replace("-0.001", "-1E-3").replace("1.5", "+15e-1"),
    "typographic minus": CLEAN.replace("-", "−"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.split()),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": SEMICOLONS,
    "quoted decimal commas": 't,x\n0,"1,5"\n"0,5","-0,001"\n1,"1234,5"\n',
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands and decimal commas": SEMICOLONS.replace("1234", "1.234"),
    "thousands by a space": SEMICOLONS.replace("1234", "1\xa0234"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned by spaces": "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "title": "Speed over time\nexported,18.12.2026\n\n" + CLEAN,
    "title that names the time": "time, x and more\n" + CLEAN,
    "excel's separator line": "sep=;\n" + SEMICOLONS,
    "numpy's header": "# " + CLEAN,
    "comment": CLEAN.replace("b\n", "b\n# paused, then went on\n"),
    "empty rows": "\n,,\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "index column": ",t,x\n0,0,1.5\n1,0.5,-0.001\n2,1,1234.5\n",
    "note over two lines": CLEAN.replace("b", '"b,\n1,2"'),
    "gaps in another column": CLEAN.replace(",b", ",NaN").replace(",c", ","),
    "note over two lines in the first row": CLEAN.replace("a", '"a\nsecond"'),
    "code fence": f"```csv\n{CLEAN}```\n",
    "capitals": CLEAN.replace("t,x", "TIME,x"),
    "capital t": CLEAN.replace("t,x", "T,x"),
    "a temperature": CLEAN.replace("t,x,note", "Time,x,T"),
    "units": CLEAN.replace("t,x", "time (s),x [m]"),
    "milliseconds": "time [ms],x\n0,1.5\n500,-0.001\n1000,1234.5\n",
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_trace_reads_the_same_however_it_was_saved(saved, form):
    trace = CsvTrace(saved(SAVED_FORMS[form])).read(["x"])
    assert trace.times.tolist() == [0, 0.5, 1]
    assert trace.variables["x"].tolist() == [1.5, -0.001, 1234.5]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("t,x\n0,1.234\n1,2.000\n", [1.234, 2]),
        ("t;x\n0;1,234\n1;2,000\n", [1.234, 2]),
        ("t\tx\n0\t1,234\n0,5\t2,000\n", [1.234, 2]),
        ("t;x\n0;1.234\n0.5;2.000\n", [1.234, 2]),
        ('t,x\n0,"1,234,567"\n1,"2,000"\n', [1234567, 2000]),
        ("t,x\n0,TRUE\n1,false\n2,inf\n", [1, 0, np.inf]),
    ],
)
def test_the_rest_of_the_file_settles_how_a_cell_reads(saved, content, expected):
    assert CsvTrace(saved(content)).read(["x"]).variables["x"].tolist() == expected


@pytest.mark.parametrize(
    ("content", "place", "cause"),
    [
        ("t,x\n0,1\n1,NaN\n", ":3: column 'x'", "'NaN'"),
        ("t,x\n0,1\n\n1,\n", ":4: column 'x'", "missing"),
        ("t,x\n0,1\n,2\n", ":3: column 't'", "missing"),
        ("x,t\n1,0\n#N/A,1\n", ":3: column 'x'", "#N/A"),
        ("t,x\n0,1_0\n", ":2: column 'x'", "not a number"),
        ("t,x\n0,5 m\n", ":2: column 'x'", "not a number"),
        ("t,x\nframes,m\n0,5\n", ":1:", "unit"),
        ("t,x\n2026-13-32 10:00,1\n", ":2: column 't'", "not a date"),
        ("t,x\n01/02/2026 10:00,1\n01/03/2026 10:00,1\n", ":3:", "day or the month first"),
        ("t,x,y\n0,1,2\n1,,3\n2,4,5\n", ":3: column 'x'", "missing"),
        ("t,x,y\n0,1,\n1,,3\n2,nan,\n", ":4: column 'x'", "'nan'"),
        ("t,x,y,z\n0,1,1,\n1,,,3\n2,,1,\n3,1,1,\n", ":3: column 'x'", "missing"),
        ("t,x,note\n0,1,\n1,,lost\n2,1,\n", ":3: column 'x'", "missing"),
        ('t,x\n0,"1,234"\n', ":2: column 'x'", "decimals or thousands"),
        ("t;x\n0;7\n0,5;1.234\n", ":3: column 'x'", "decimals or thousands"),
        ("t;x\n0;1.234\n", ":2: column 'x'", "decimals or thousands"),
        ("t;x\n0;1.5\n1;2,5\n", ":3: column 'x'", "other rows have '.'"),
        ("t,x\n0,1,5\n", ":2:", "decimal commas"),
        ("t,x,y\n0,1,2\n1,2", ":3:", "this row has 2"),
        ('t,x,y\n0,1,"a\n1,-5,b\n', ":2:", "quotes"),
        ("t,x\n0,1\n2,1\n1,1\n", ":4:", "1 follows 2"),
        ("t,x\n0,1\n0,2\n", ":3:", "must increase"),
        ("t,x\n0,1\ninf,2\n", ":3:", "too large"),
        ("t,x\n700000000000000000,1\n", ":2:", "time [ns]"),
        ("t (frames),x\n0,1\n", ":1:", "unit"),
        ("t,time,x\n0,0,1\n", ":1:", "could each be the time"),
        ("t,x,x\n0,1,2\n", ":1:", "columns 2 and 3"),
        ("t,x (m),x (ft)\n0,1,2\n", ":1:", "columns 2 and 3"),
        ("step,x\n0,1\n", ":1:", "named t or time"),
        ("t,x\n", ":1:", "no rows"),
        ("\n", ":", "empty"),
        (b"PK\3\4\0\0\0\0", ":", "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", ":", "not a text file"),
        ("t,x\n0,1\n1,-4\n", ":3:", "'sqrt(x) > 0' is not a number"),
    ],
)
def test_a_trace_that_cannot_be_trusted_is_refused_by_place(saved, monitor, content, place, cause):
    status, out, err = monitor("always sqrt(x) > 0", saved(content))
    assert (status, out) == (2, "")
    assert f"trace.csv{place}" in err and cause in err and err.count("\n") == 1


def test_the_deciding_clause_and_its_place_are_named(saved, monitor):
    path = saved("A title\nt,x,y\n100,1,5\n100.5,2,-0.25\n103,3,5\n")
    status, out, err = monitor("always (x > 0 and y > 0)", path)
    assert (status, err) == (1, "")
    assert "'always (y > 0)' has robustness -0.25, set by y > 0 at t = 100.5 s (line 4)" in out
    result = json.loads(monitor("always (x > 0 and y > 0)", path, "--json")[1])
    assert (result["robustness"], result["satisfied"], result["samples"]) == (-0.25, False, 3)
    assert [(c["time"], c["line"]) for c in result["clauses"]] == [(100.5, 4), (100, 3)]


def test_irregular_times_are_honoured(saved):
    path = saved("t,x\n0,1\n0.1,2\n0.2,3\n3,4\n")
    assert score_trace("eventually[0,1] x > 0", path).robustness == 3
    assert score_trace("always[0.15,3] x > 0", path).robustness == 3


@pytest.mark.parametrize(
    ("formula", "status", "warning"),
    [
        ("always[0,3] x > 0", 0, ""),
        ("eventually[0,3] always x > 0", 0, ""),
        ("always x >= 1", 0, ""),
        ("always[0,4] x > 0", 0, "past the end of the trace"),
        ("always[0,2] eventually[0,2] x > 0", 0, "looks 4 s ahead"),
        ("always eventually[0,2] x > 0", 0, "in its last 2 s"),
        ("eventually[1,2] x > 0", 1, "a window holds none"),
    ],
)
def test_cut_and_empty_windows_are_warned_of(saved, monitor, formula, status, warning):
    found, out, err = monitor(formula, saved("t,x\n0,1\n0.1,2\n3,4\n"), "--json")
    assert found == status and warning in err and bool(err) == bool(warning)
    assert len(json.loads(out)["warnings"]) == bool(warning)


def test_columns_named_like_operators(saved, monitor):
    path = saved("t,G,F,U,until\n0,5,7,9,1\n1,4,8,9,2\n")
    assert score_trace("G G - 1 > 0", path).robustness == 3
    assert score_trace("U > F U F > G + _until", path).robustness == 1
    status, _, err = monitor("F -1 > 0", path)
    assert status == 2 and "could be the variable or the operator" in err


def test_headers_become_names_and_points(saved, monitor):
    path = saved("time,wheel speed (m/s),/odom/x,a.x,a.y\n2,3,4,3,4\n")
    formula = "wheel_speed + wheel_speed_m_s + odom_x + dist(a, [0, 0]) + time > 0"
    assert score_trace(formula, path).robustness == 17
    status, _, err = monitor("whel_speed > 0", path)
    assert status == 2 and "did you mean 'wheel_speed'" in err


def test_accents_survive_a_stray_byte_and_the_way_macos_stores_them(saved):
    for header in ("Höhe,caf".encode() + b"\xe9", "Ho\u0308he,n".encode()):
        assert score_trace("Höhe > 0", saved(b"t," + header + b"\n0,2,0\n")).robustness == 2


def test_a_run_is_scored_with_its_scenario_as_its_verdict_says(tmp_path, saved, monitor):
    scenario = load_scenario("simple", {"learning.iterations": 1, "dt": 0.1})
    run = learn(scenario, method="paper", engine="numpy", out=tmp_path / "run")
    trajectory = tmp_path / "run" / "trajectory.csv"
    for formula in ("task", "F[0,10] G at_goal and G outside(robot, obstacle)"):
        assert json.loads(monitor(formula, trajectory, "--json")[1])["robustness"] == run.robustness
    copy = saved(trajectory.read_text())
    assert "unknown name 'task'" in monitor("task", copy)[2]
    out = monitor("task", copy, "--scenario", "simple", "--json")[1]
    assert json.loads(out)["robustness"] == run.robustness
    assert "column named 'robot.x'" in monitor("task", saved(CLEAN), "--scenario", "simple")[2]


def test_a_long_trace_keeps_its_rows_and_line_numbers(saved):
    x = np.random.default_rng(0).normal(size=30_000)
    rows = "".join(f"{k / 100},{value!r}\n" for k, value in enumerate(x.tolist()))
    score = score_trace("always x > 0", saved("t,x\n" + rows))
    assert (score.robustness, score.samples) == (x.min(), len(x))
    assert score.clauses[0].line == x.argmin() + 2


@pytest.mark.parametrize("limit", ["TRACE_BYTES", "TRACE_VALUES", "OPERATION_VALUES"])
def test_traces_past_the_limits_are_refused(saved, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(InputError, match="limit of 5"):
        score_trace("always x > 0", saved(CLEAN))


def test_mutated_traces_give_a_score_or_our_error(saved):
    random, accepted = np.random.default_rng(0), 0
    pieces = [bytes([byte]) for byte in b'\0\xff\xfe"\n\r\t ,;.#-e019tx(['] + [
        b"nan",
        b"inf",
        b"1e999",
    ]
    forms = [form.encode() if isinstance(form, str) else form for form in SAVED_FORMS.values()]
    for trial in range(1500):
        content = forms[trial % len(forms)]
        for _ in range(random.integers(1, 4)):
            at, piece = random.integers(len(content)), pieces[random.integers(len(pieces))]
            content = content[:at] + piece + content[at + random.integers(3) :]
        try:
            score = score_trace("always[0,1] x > 0", saved(content))
        except InputError as error:
            assert "trace.csv" in str(error) or str(error).startswith("formula: column")
        else:
            accepted += 1
            assert not np.isnan(score.robustness)
    assert 100 < accepted < 1400
