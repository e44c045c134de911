site_name: jaxfd
site_description: Fast, differentiable option pricing in JAX
use_directory_urls: false
strict: true
validation:
  anchors: warn
  omitted_files: warn
hooks: [scripts/site_hooks.py]
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [wide.css]
markdown_extensions: [pymdownx.superfences, tables, {toc: {permalink: true, toc_depth: 3}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            docstring_options: {warnings: false}
nav:
  - Tutorial:
      - index.md
      - walkthrough.md
      - coming-from.md
  - How-to:
      - pricing.md
      - exotics.md
      - baskets.md
      - frames.md
      - checking.md
      - calibration.md
      - local-vol.md
      - asking.md
      - risk.md
      - Your own contracts and models: extending.md
      - devices.md
  - Reference:
      - conventions.md
      - models.md
      - command-line.md
      - files.md
      - api.md
  - Explanation:
      - methods.md
      - simulation.md
      - performance.md
      - Chains: chains.md
      - schemes.md
      - architecture.md
      - CONTRIBUTING.md
