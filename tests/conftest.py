import os

from tests.expected_warnings import FILTERS

# Test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_configure(config):
    for line in FILTERS:
        config.addinivalue_line("filterwarnings", line)
