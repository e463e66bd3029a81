from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs" / "design.md"


def test_manuals_table_is_what_the_demo_measures(demo, tmp_path):
    assert demo("compare_designs") in MANUAL.read_text(encoding="utf-8")
    assert (tmp_path / "compare_designs.png").exists()


def test_thesis_curves_are_drawn(demo, tmp_path):
    assert "Oetken, band 0.5: peak error -33.0 dB" in demo("thesis_curves")
    assert (tmp_path / "thesis_curves.png").exists()


def test_robertsons_examples_are_drawn(demo, tmp_path):
    assert "group delay 12.398" in demo("robertson_examples")
    assert (tmp_path / "robertson_examples.png").exists()
