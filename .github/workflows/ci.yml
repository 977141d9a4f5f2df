name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: rustup update stable --no-self-update && rustup default stable
      - run: .ci/run
      - run: echo "$PWD/target/debug" >> "$GITHUB_PATH"
      - name: Try the Action on the demo
        uses: ./
        with:
          paths: fixtures/demo
          fail-on: never
