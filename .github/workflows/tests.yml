name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tox:
    name: ${{ matrix.envs }} on ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", envs: "lint,tests,base,wheels" }
          - { os: ubuntu-latest, python: "3.11", envs: lowest }
          - { os: ubuntu-latest, python: "3.13", envs: newest }
          - { os: macos-latest, python: "3.12", envs: tests }
          - { os: windows-latest, python: "3.12", envs: tests }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Provide OpenGL
        if: runner.os == 'Windows'
        uses: pyvista/setup-headless-display-action@v4
      - run: scripts/test -e ${{ matrix.envs }}
        shell: bash
