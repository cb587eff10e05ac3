site_name: gpusw
site_description: Exact, fast and reproducible epidemics on networks
use_directory_urls: false  # So that the pages also open from a folder.
hooks: [scripts/site_hook.py]
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions: [pymdownx.superfences, tables, toc]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            extensions: [scripts/site_hook.py:HideBareSpecials, scripts/site_hook.py:DocstringsAsImported]
            filters: public
            merge_init_into_class: true
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - tutorial.md
  - study.md
  - explorer.md
  - Simulating:
      - models.md
      - compartments.md
      - methods.md
      - features.md
      - parameters.md
      - contacts.md
      - interventions.md
      - scans.md
      - dynamics.md
  - Answers:
      - results.md
      - pictures.md
      - fitting.md
      - influence.md
  - Networks:
      - networks.md
      - files.md
      - metrics.md
      - spatial.md
  - Trusting it:
      - reproducibility.md
      - reproductions.md
      - performance.md
      - gpu.md
  - Looking up:
      - migrating.md
      - glossary.md
      - reference.md
      - commands.md
  - Contributing:
      - architecture.md
      - data.md
