import pytest
from threadpoolctl import threadpool_limits

VERDICTS = []


@pytest.fixture(autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def verdict(benchmark):
    """Reports a figure against its budget. A timing never fails a test: machines are too noisy."""

    def record(name, figure, unit, most=None, least=None):
        holds = (most is None or figure <= most) and (least is None or figure >= least)
        budget = f"at most {most}" if most else f"at least {least}" if least else ""
        benchmark.extra_info[name] = figure
        VERDICTS.append(f"{'ok   ' if holds else 'SHORT'} {name:34}{figure:7.2f} {unit:18}{budget}")

    return record


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("the speed budget")
    for line in VERDICTS:
        terminalreporter.line(line)
