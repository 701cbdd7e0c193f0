# From the project's top: mkdocs build --strict -f docs/mkdocs.yml
site_name: gmmformula
site_description: The Generalized Method of Moments, from a one-line formula to a journal's table
site_dir: ../site

# MkDocs refuses the folder of this file as docs_dir. The hook sets it once that check is past.
docs_dir: ../gmmformula
hooks: [mkdocs_hook.py]
watch: [.]
exclude_docs: |
  *.py
  *.yml
  __pycache__/

theme:
  name: mkdocs
  highlightjs: false # it would come from another host
  navigation_depth: 3

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - Coming from other software: coming-from.md
  - Models:
      - Linear models: linear.md
      - Nonlinear models: nonlinear.md
      - Systems: systems.md
      - Dynamic panels: panels.md
      - Simulated moments: simulated-moments.md
      - Asset pricing: asset-pricing.md
  - Tasks:
      - Inference: inference.md
      - Few clusters, short series: small-samples.md
      - Data: data.md
      - Tables: tables.md
      - Plots: plots.md
      - Reconciling: reconcile.md
      - Command line: command-line.md
      - Performance: performance.md
  - Reference:
      - Formulas: formulas.md
      - Methods: methods.md
      - Replications: replications.md
      - Validation: validation.md
      - API: api.md
      - Architecture: architecture.md
