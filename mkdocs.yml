site_name: circreg
site_description: Regression on circular data
theme:
  name: material
  font: false
exclude_docs: |
  images/*.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Getting started: index.md
  - Choosing a model: choosing.md
  - Using it:
      - Formulas and units: formulas.md
      - Data: data.md
      - Results: results.md
      - Standard errors and clusters: standard-errors.md
      - Tests: tests.md
      - Classical tests: classical.md
      - Plots: plots.md
      - Saving: saving.md
      - Parallel runs: parallel.md
      - scikit-learn: scikit-learn.md
  - Models:
      - Trigonometric: trig.md
      - Möbius: mobius.md
      - Decentred: decentred.md
      - Circular GLM: glm.md
      - Projected normal: projected-normal.md
      - Consensus of cues: consensus.md
      - Mixtures: mixture.md
      - Likelihood intervals: likelihood-intervals.md
      - Cosinor: cosinor.md
      - Comparing groups: groups.md
      - Random effects: random-effects.md
      - Smooths: smooths.md
      - Finding a period: period.md
      - Many rhythms at once: rhythms.md
      - Kernel: kernel.md
      - Kernel curves for counts: local-likelihood.md
      - Densities and modes: modes.md
      - Errors in variables: errors-in-variables.md
      - Outliers: outliers.md
      - Collinearity and ridge: ridge.md
      - Distributions: distributions.md
      - Descriptive statistics: descriptive.md
  - Examples:
      - The sea breeze: examples/sea-breeze.ipynb
      - Radar against buoy: examples/radar-and-buoy.ipynb
      - The Milwaukee winds: examples/milwaukee.ipynb
      - The periwinkles: examples/periwinkles.ipynb
  - Evidence:
      - Accuracy and calibration: calibration.md
      - The kernel tests' tables: kernel-tables.md
      - Performance: performance.md
      - Differences from the papers: differences.md
      - Limits: limits.md
  - Coming from other packages: coming-from.md
  - API reference: api.md
  - Contributing: contributing.md
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.superfences
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js
plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
