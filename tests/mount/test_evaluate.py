"""The commands that score traces."""

import gzip
from xml.etree import ElementTree

import pytest
from harness import assert_refused, augurfs, make_files, report, run


@pytest.fixture
def trace(scratch):
    rows = "".join(f"{i},1,0,/bin/x,open,/f{i % 4 * 7},1000\n" for i in range(40))
    (scratch / "trace.csv").write_text("time,pid,uid,exe,op,path,size\n" + rows)
    return scratch / "trace.csv"


def test_a_mounted_history_is_scored_like_its_export(mount, scratch):
    names = make_files(mount.source, 10)
    for _ in range(3):
        run("cat", *names, cwd=mount.path)
    (scratch / "export.csv").write_text(augurfs("trace", "export", mount.path).stdout)
    for source in (mount.path, scratch / "export.csv"):
        result = report("evaluate", source, "--predictor", "last", "--cache-files", 2, "--cache-size", "6000")
        last = result["predictors"]["last"]
        assert (result["references"], last["correct"], last["incorrect"], last["cache_hits"]) == (30, 19, 0, {"2": 19, "6000B": 19})


def test_every_predictor_in_one_table_and_a_plot(trace, scratch):
    table = augurfs("evaluate", trace, "--plot", scratch / "plot.svg").stdout
    names = list(report("evaluate", trace)["predictors"])
    assert len(names) == 15 and all(f"\n{name} " in table for name in names) and "(optimum)" in table
    assert len(ElementTree.parse(scratch / "plot.svg").findall(".//{*}title")) == 16


def test_costs_and_training_from_a_pipe_or_a_gzipped_file(trace):
    flags = ["--predictor", "last", "--cache-files", 2, "--train", 0.5, "--io-cost", 0.5, "--compressed", 0.5, "--inflate-cost", 1, "--alpha", 1]
    trace.with_suffix(".gz").write_bytes(gzip.compress(trace.read_bytes()))
    result = report("evaluate", trace.with_suffix(".gz"), *flags)
    last = result["predictors"]["last"]
    assert (result["references"], last["effective_miss_ratio"], last["cache_hits"], last["cache_late"]) == (20, 0, {"2": 10}, {"2": 10})
    assert "50.0% +50.0% late" in augurfs("evaluate", "-", *flags, input=trace.read_text()).stdout


def test_analyze(trace):
    result = report("analyze", trace)
    assert (result["files"], result["predictors"]["last"]["estimated"]["correct"], result["stationarity"]["per_file"]["equal"]) == (4, 1, 1)
    assert "per access" in augurfs("analyze", trace, "--stability", 1, "--popular", 2, 3).stdout


def test_refusals(trace, scratch):
    for flags, cause in ((["--predictor", "gram:0:1"], "gram:P:S"), (["--train", "1"], "--train"), (["--alpha", "nan"], "--alpha"), (["--cache-files", "0"], "--cache-files")):
        assert_refused(augurfs("evaluate", trace, *flags, check=False), 2, cause)
    assert_refused(augurfs("analyze", trace, "--popular", 1, 5, check=False), 2, "over half")
    assert_refused(augurfs("evaluate", scratch / "absent", check=False), 1, "No such file")
    for text, flags, cause in (("path\n", [], "no opens"), ("hello\n", [], "'path'"), ("path\na\n", ["--cache-size", "1M"], "no file sizes")):
        assert_refused(augurfs("evaluate", "-", *flags, input=text, check=False), 1, cause)
    assert "line 3" in augurfs("evaluate", "-", input="pid,path\n1,a\nx,b\n").stderr
