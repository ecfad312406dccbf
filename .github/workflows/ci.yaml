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
      - uses: actions/upload-pages-artifact@v4
        with:
          path: docs/_build
  slow:
    if: github.event_name == 'push' && github.ref == 'refs/heads/main'
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: ./run test -m slow
  # To publish the site, choose "GitHub Actions" as the source of Pages in the repository's
  # settings, and set the repository variable PUBLISH_DOCS to true.
  publish:
    if: github.event_name == 'push' && github.ref == 'refs/heads/main' && vars.PUBLISH_DOCS == 'true'
    needs: check
    runs-on: ubuntu-24.04
    permissions:
      pages: write
      id-token: write
    concurrency: pages
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - id: deploy
        uses: actions/deploy-pages@v4
