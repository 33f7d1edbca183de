# This workflow has been checked against GitHub's schema, but has never been run.
name: CI

on:
  push:
    branches: [main]
    tags: ["*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.10", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      OMP_NUM_THREADS: 1 # the test workers fill the cores already
      OPENBLAS_NUM_THREADS: 1
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install -e ".[test]"
      - name: Install the C client's libraries
        if: runner.os == 'Linux'
        run: sudo apt-get update -qq && sudo apt-get install -qq -y libzmq3-dev libmsgpack-dev
      - name: Build the tests' C programs
        if: runner.os == 'Windows'
        run: |
          cmake -S tests/embedding -B build/programs -Dbcimod_DIR="$PWD/bcimod/sdk/lib/cmake/bcimod" -DEXAMPLES="$PWD/plugins/c"
          cmake --build build/programs --config Release
          echo "BCIMOD_TEST_PROGRAMS=$(cygpath -w "$PWD/build/programs/bin")" >> "$GITHUB_ENV"
      # The real recordings are not in the repository. With CI unset, the tests that need them skip.
      - run: env -u CI python -m pytest -n auto --dist loadfile -rfEs

  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install "cibuildwheel>=3"
      - run: python -m cibuildwheel --output-dir wheelhouse
      - uses: actions/upload-artifact@v4
        with:
          name: wheels-${{ matrix.os }}
          path: wheelhouse/*.whl
          if-no-files-found: error
