name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: envs/requirements.txt
      - uses: actions/cache@v5
        with:
          path: ~/.cache/cutdg
          key: petsc-ubuntu-24.04-${{ hashFiles('envs/*_petsc.sh', 'envs/native-*.txt') }}
      - run: .ci/run
