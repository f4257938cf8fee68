"""A pytest plugin for `.ci/run`: a run fails if a test skips for want of something that should have been installed."""

import pytest

EXPECTED = (
    "needs ../shared/",  # data that may not be distributed
    "needs pdflatex",  # too large to install for one test
    "needs a git checkout",
    "This statsmodels has only patsy",
)
_unexpected = set()


def pytest_runtest_logreport(report):
    if report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if not reason.startswith(EXPECTED):
            _unexpected.add(f"{report.nodeid}: {reason}")


pytest_collectreport = pytest_runtest_logreport


def pytest_sessionfinish(session):
    if _unexpected and session.exitstatus == pytest.ExitCode.OK:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter):
    for skip in sorted(_unexpected):
        terminalreporter.write_line(f"UNEXPECTED SKIP {skip}", red=True)
