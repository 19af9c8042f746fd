name: CI
on: [push, pull_request]
permissions: {contents: read}

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 120
    # As root, since .ci/run installs Debian's packages. SLURM's test needs namespaces of its own.
    container: {image: "python:3.11-bookworm", options: --privileged}
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*' && .ci/run
