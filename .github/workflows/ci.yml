name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: make demo
      - run: make lint
      - run: make test
      - run: .venv/bin/gpuime benchmark --quick
      - uses: actions/upload-artifact@v4
        with:
          name: benchmark
          path: benchmark
