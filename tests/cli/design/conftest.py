import shlex

import pytest
import typer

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
