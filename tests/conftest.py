"""With --forbid-skips, as in CI, only tests of data from outside the repository may be skipped."""

import pytest


def pytest_addoption(parser):
    parser.addoption("--forbid-skips", action="store_true", help="fail a test that is skipped")


def forbid_skip(report, node):
    expected = node.get_closest_marker("outside_data") or hasattr(report, "wasxfail")
    if report.skipped and not expected and node.config.getoption("--forbid-skips"):
        report.outcome, report.longrepr = "failed", f"Unexpected skip. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return forbid_skip((yield), item)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return forbid_skip((yield), collector)
