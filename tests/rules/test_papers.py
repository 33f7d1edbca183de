"""The command that reproduces the papers' synthetic findings."""

from benchmarks import papers


def test_the_findings_hold_and_are_plotted(tmp_path, capsys):
    status = papers.main([str(tmp_path), "--repeats", "8"])
    report = capsys.readouterr().out
    assert (status, report.count("holds:")) == (0, 6), report
    assert len(list(tmp_path.glob("*.png"))) == 3
