name: Check

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  # The compiler that the full checks use. A newer one can have new lints.
  RUSTUP_TOOLCHAIN: "1.95"
  # Keep this equal to the last release in CONTRIBUTING.md.
  LAST_RELEASE: 5f342d2

defaults:
  run:
    shell: bash

jobs:
  quick:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy,rustfmt
      - run: .ci/run quick

  compatibility:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: cargo install --locked cargo-semver-checks@0.51.0
      - run: cargo semver-checks --package shardmeter --baseline-rev "$LAST_RELEASE" --all-features
