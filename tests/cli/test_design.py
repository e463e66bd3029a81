import ctypes
import io
import json
import shlex
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
import typer

import fdengine as fd
from fdengine import design
from fdengine.cli.commands.design import command


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The command in this process, which returns what it printed."""
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command()(command)

    def run(words):
        app(shlex.split(words), standalone_mode=False)
        return capsys.readouterr().out

    return run


def test_program_prints_taps_and_figures_and_draws(cli, tmp_path):
    result = cli(*shlex.split("design oetken --taps 4 --delay 1.3 --band 0.5 --plot a.png"))
    assert (result.returncode, result.stderr) == (0, "")
    assert "-0.0935691" in result.stdout
    assert "-34.75 dB" in result.stdout
    assert "usable bandwidth" in result.stdout
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_program_warns_once_and_keeps_the_data_clean(cli):
    result = cli(*shlex.split("design lagrange oetken --taps 8 --delay 0.3 --format json"))
    assert result.stderr.count("warning: delay=0.3 is far") == 1
    assert len(json.loads(result.stdout)) == 2


def test_every_method_is_compared_in_one_table_and_one_plot(run, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.random.default_rng(0).uniform(-1, 1, (999, 2)), 8000)
    methods = [*sorted(set(design.__all__) - {"Placement", "placement", "shortest"})]
    out = run(f"{' '.join(methods)} --order 7 --delay 3.3 --signal a.wav --plot a.svg")
    rows = {row.split()[0]: row.split() for row in out.split("\n\n")[1].splitlines()[1:]}
    assert list(rows) == methods
    assert (rows["minimax"][2], rows["thiran"][2]) == ("3.3", "7.3")
    assert all(method in (tmp_path / "a.svg").read_text() for method in methods)


def test_csv_is_at_full_precision(run):
    out = run("Least-Squares thiran --order 3 --delay 2.4 --band 0.5 --format csv")
    assert out.startswith("n,least_squares,thiran_b,thiran_a\n")
    columns = np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1).T
    expected = [design.least_squares(4, 2.4, band=0.5), *design.thiran(3, 2.4)]
    assert np.array_equal(columns[1:], expected)


def test_json_is_at_full_precision_and_valid_for_an_exact_delay(run):
    (record,) = json.loads(run("minimax --taps 16 --delay 7.25 --format json"))
    assert record["b"] == design.minimax(16, 7.25, band=0.8).tolist()
    assert record["peak_error_db"] == pytest.approx(-54.34, abs=0.03)
    (record,) = json.loads(run("windowed_sinc --taps 4 --delay 1 --format json"))
    assert (record["peak_error_db"], record["usable_bandwidth"]) == (None, 1)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_c_arrays_compile_to_the_same_numbers(run, tmp_path):
    source = run("lagrange thiran --order 3 --delay 2.4 --format c")
    source += "double at(int n) { return n < 4 ? lagrange[n] : thiran_a[n - 4]; }"
    (tmp_path / "a.c").write_text(source)
    subprocess.run(["cc", "-shared", "-fPIC", "a.c", "-o", "a.so"], check=True)
    at = ctypes.CDLL(str(tmp_path / "a.so")).at
    at.restype = ctypes.c_double
    assert [at(n) for n in range(8)] == [*design.lagrange(3, 2.4), *design.thiran(3, 2.4)[1]]


@pytest.mark.parametrize("window", ["chebwin,60", "chebwin:60", "\"('chebwin', 60.0)\""])
def test_options_reach_robertsons_low_pass(run, window):
    options = f"--window {window} --no-shift-window --unit-gain --cutoff 0.52 --format json"
    (record,) = json.loads(run(f"windowed_sinc --taps 25 --delay 12.4 {options}"))
    expected = design.windowed_sinc(
        25, 12.4, window=("chebwin", 60), cutoff=0.52, shift_window=False, unit_gain=True
    )
    assert (record["b"], record["band"]) == (expected.tolist(), 0.416)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("minmax --taps 4", "did you mean 'minimax'"),
        ("minimax", "--taps, or"),
        ("minimax --taps 4 --order 4", "only one"),
        ("minimax --taps 1000000", "2 to 256"),
        ("minimax --taps 4 --band 2", r"\(0, 1\]"),
        ("minimax --taps 4 --error-db 40", "-300 to 0"),
        ("minimax --taps 4 --window hann", "--window is only for windowed_sinc"),
        ("minimax --taps 4 --plot no/a.png", "no folder"),
        ("thiran --order 3", "above 2"),
        ("windowed_sinc --taps 4 --window kaiser,big", "followed by numbers"),
        ("stochastic --taps 4", "--signal"),
        ("stochastic --taps 4 --signal no.wav", "cannot read no.wav"),
        (f"stochastic --taps 4 --signal {shlex.quote(__file__)}", "cannot read .*test_design.py"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_names_its_cause(run, words, message):
    with pytest.raises((ValueError, fd.Error), match=message):
        run(f"{words} --delay 1.3")
