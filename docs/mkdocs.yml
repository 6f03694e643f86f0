# The manual as a site: `mkdocs serve -f docs/mkdocs.yml`.
site_name: wdn-opt
docs_dir: .. # since its pages link to the README and to results/
use_directory_urls: false
exclude_docs: |
  /*
  !/README.md
  !/CHANGELOG.md
  !/CITATION.cff
  !/docs/
  !/results/
  !/assets/
  !/search/
not_in_nav: /results/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false # so that it works offline
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - l2m4m:LaTeX2MathMLExtension # formulas as MathML, which browsers typeset by themselves
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: { show_source: false, show_root_toc_entry: false, heading_level: 1, separate_signature: true }
nav:
  - README.md
  - A start: [docs/tutorial.md, docs/research.md, docs/glossary.md]
  - Stating a job: [docs/config.md, docs/equipment.md, docs/plans.md, docs/bursts.md, docs/files.md]
  - Running it: [docs/commands.md, docs/outputs.md, docs/api.md, docs/reference.md, docs/studies.md]
  - How it works: [docs/methods.md, docs/search.md, docs/proofs.md, docs/maximum-entropy.md, docs/reliability.md]
  - Working on it: [docs/architecture.md, docs/benchmarks.md, CHANGELOG.md]
