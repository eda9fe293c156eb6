# Builds the wheel for Linux, Windows and macOS and the .deb for Linux, installs each, and runs the demo with it.
#
# This workflow has never been run. Its two scripts have been, on x86-64 Debian 12 alone. The whole program has never
# been compiled for macOS or with Microsoft's toolchain; docs/install.md says what has been run.
# Nothing here is signed or published.
name: Packages

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        # An old Ubuntu, since a Linux binary needs a glibc as new as the one that it was built with.
        system: [ubuntu-22.04, ubuntu-22.04-arm, windows-latest, macos-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install Rust and maturin
        run: |
          rustup toolchain install 1.95 --profile minimal
          rustup default 1.95
          pip install 'maturin>=1.9,<2'

      - name: Build the wheel
        run: assets/packaging/wheel
      - name: Install the wheel and run the demo
        run: |
          pip install --no-index --find-links target/packages dtisynth
          cd "$RUNNER_TEMP"
          dtisynth demo --no-window -o from-wheel
          test -s from-wheel/color_fa.nii.gz

      - name: Build the .deb
        if: runner.os == 'Linux'
        run: assets/packaging/deb
      - name: Install the .deb and run the demo
        if: runner.os == 'Linux'
        run: |
          sudo apt-get install --yes --no-install-recommends ./target/packages/*.deb
          cd "$RUNNER_TEMP"
          /usr/bin/dtisynth demo --no-window -o from-deb
          test -s from-deb/color_fa.nii.gz

      - uses: actions/upload-artifact@v4
        with:
          name: dtisynth-${{ matrix.system }}
          path: target/packages/*
          if-no-files-found: error
