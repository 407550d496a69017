site_name: circreg
site_description: Regression on circular data
theme:
  name: material
  font: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - First hour:
      - A first analysis: index.md
      - Choosing a model: choosing.md
      - Glossary: glossary.md
  - Study guides:
      - Orientation experiments: guide-orientation.md
      - Rhythms: guide-rhythms.md
      - Wind: guide-wind.md
      - Movement: guide-movement.md
      - Phases and recall errors: guide-phases.md
      - Notebooks:
          - The sea breeze: examples/sea-breeze.ipynb
          - Random effects and smooths: examples/seasons.ipynb
          - Radar against buoy: examples/radar-and-buoy.ipynb
          - The Milwaukee winds: examples/milwaukee.ipynb
          - The periwinkles: examples/periwinkles.ipynb
  - Models:
      - Trigonometric: trig.md
      - Projected normal: projected-normal.md
      - Circular GLM: glm.md
      - Möbius: mobius.md
      - Decentred: decentred.md
      - Consensus: consensus.md
      - Mixture: mixture.md
      - Errors in variables: errors-in-variables.md
      - Cosinor: cosinor.md
      - Kernel: kernel.md
      - Random effects: random-effects.md
      - Smooths: smooths.md
      - Time series: time-series.md
  - Reference:
      - What goes in:
          - Formulas and units: formulas.md
          - Data: data.md
      - What comes out:
          - Results: results.md
          - Standard errors and clusters: standard-errors.md
          - Likelihood intervals: likelihood-intervals.md
          - Tests: tests.md
          - Cautions: cautions.md
          - Plots: plots.md
          - Saving: saving.md
      - Further questions:
          - Comparing groups: groups.md
          - Finding a period: period.md
          - Many rhythms: rhythms.md
          - Activity and overlap: activity.md
          - Densities and modes: modes.md
          - Outliers: outliers.md
          - Collinearity and ridge: ridge.md
      - Without a regression:
          - Descriptive statistics: descriptive.md
          - Classical tests: classical.md
          - Distributions: distributions.md
      - With other tools:
          - Coming from another package: coming-from.md
          - Parallel runs: parallel.md
          - scikit-learn: scikit-learn.md
      - Evidence:
          - Accuracy and calibration: calibration.md
          - Published kernel simulations: kernel-tables.md
          - Performance: performance.md
          - For referees: computation.md
          - Differences from the papers: differences.md
          - Limits: limits.md
      - Public names: api.md
      - References: references.md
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
