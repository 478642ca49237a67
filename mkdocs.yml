site_name: jais
site_description: Adaptive importance sampling in JAX
site_dir: build/site
exclude_docs: |
  *.py
  __pycache__
  ruff.toml
use_directory_urls: false # So that the site opens from a file.

theme:
  name: material
  font: false # No request leaves the page.
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }

hooks: [docs/formulas.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/public_members.py]
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            show_if_no_docstring: true
            docstring_options: { warn_missing_types: false }

nav:
  - index.md
  - Start:
      - for-quants.md
      - for-engineers.md
      - for-statisticians.md
  - Any function:
      - one-call-functions.md
      - results.md
      - your-function.md
      - derivatives.md
      - reliability.md
      - posteriors.md
  - Finance:
      - pricing.md
      - calibrating.md
      - notes.md
      - exercise.md
      - your-model.md
      - diffusions.md
      - risk.md
      - command-line.md
      - input-files.md
      - books.md
  - The engine:
      - default-method.md
      - natural-gradient.md
      - methods.md
      - writing-a-sampler.md
      - devices.md
      - architecture.md
  - Figures:
      - outside.md
      - benchmarks.md
      - calibration.md
      - experiments.md
  - api.md
