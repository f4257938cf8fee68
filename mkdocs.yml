site_name: msltreg
site_description: Multistate life tables from regression
use_directory_urls: false  # so that the built site also opens from a folder
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
validation:
  anchors: warn
extra_css: [notebooks.css]
exclude_docs: hooks/
hooks: [docs/hooks/notebooks.py]
plugins:
  - search
  - mkdocs-jupyter:  # shows the saved outputs; `make notebooks` renews them
      include: ["*.ipynb"]
      execute: false
      include_source: true
      no_prompt: true
      cache: false
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
nav:
  - Home: index.md
  - Tutorials:
      - introduction.md
      - notebooks/cohort.ipynb
      - notebooks/survey.ipynb
      - notebooks/multimorbidity.ipynb
      - notebooks/projection.ipynb
  - How-to guides:
      - Data: [data.md, data-cohorts.md, data-panels.md, data-files.md]
      - Models: [models.md, panel-models.md, duration.md, model-checks.md, published-rates.md]
      - Results: [life-tables.md, comparisons.md, inference.md, cohorts.md, reports.md]
      - Other methods: [empirical.md, simulation.md, classic-methods.md]
      - pitfalls.md
      - coming-from.md
      - upgrading.md
  - Reference: [api.md, study-file.md, methods.md, validation.md, performance.md, architecture.md, references.md]
