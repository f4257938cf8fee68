def pytest_configure(config):
    for line in filters():
        config.addinivalue_line("filterwarnings", line)
