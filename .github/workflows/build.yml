name: Test and build

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-24.04, name: linux-x86_64, tests: --tests }
          - { os: ubuntu-24.04-arm, name: linux-arm64, tests: --tests }
          - { os: macos-15, name: macos-arm64, tests: --test portable }
          - { os: windows-2025, name: windows-x86_64, tests: --test portable }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - name: Install Rust
        run: rustup toolchain install stable --profile minimal && rustup default stable
      - name: Test
        run: |
          cargo test --locked ${{ matrix.tests }}
          cargo test --locked --doc
          cargo test --locked --manifest-path plugin/Cargo.toml
      - name: Build the release
        run: cargo build --locked --release
      - name: Load a native plugin
        run: |
          cargo build --locked --release --manifest-path examples/plugins/brotli/Cargo.toml
          library=$(find examples/plugins/brotli/target/release -maxdepth 1 -name '*.so' -o -name '*.dylib' -o -name '*.dll')
          target/release/lzar codecs --plugin "$library" --check example.brotli
      - uses: actions/upload-artifact@v4
        with:
          name: lzar-${{ matrix.name }}
          path: |
            target/release/lzar
            target/release/lzar.exe
          if-no-files-found: error
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - name: Build and try the wheel
        env:
          # On Linux, this tags the wheel with the oldest C library that it runs on.
          MATURIN_PEP517_ARGS: --compatibility pypi
        run: |
          python -m pip wheel --no-deps --wheel-dir dist .
          python -m pip install --no-index dist/*.whl
          lzar create spec.lzar spec
          python -c "import lzar; lzar.open('spec.lzar').verify()"
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.name }}
          path: dist/*.whl
          if-no-files-found: error
