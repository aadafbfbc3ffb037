site_name: rarerust
site_description: Probabilities of rare events in Markov chains
site_dir: build/site
use_directory_urls: false # so that the pages also open from a disk
hooks: [docs/mkdocs_hooks.py]
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false # which would be fetched from elsewhere
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            allow_inspection: false
            docstring_style: null
            heading_level: 3
            inherited_members: true
            line_length: 88
            members_order: source
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_attribute_values: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - gallery.md
      - limits.md
  - Guide:
      - modelling.md
      - measures.md
      - estimating.md
      - explaining.md
      - sweeps.md
      - pictures.md
      - clocks.md
      - fluid.md
      - formats.md
      - fault-trees.md
      - long-runs.md
      - recipes.md
      - warnings.md
      - glossary.md
  - Methods:
      - methods/index.md
      - methods/estimators.md
      - methods/importance.md
      - methods/exact.md
      - methods/steady-state.md
      - methods/large.md
      - methods/learning.md
      - methods/clocks-and-fluids.md
      - methods/explanations.md
      - methods/convergence.md
  - Reference:
      - reference/rarerust.md
      - reference/delays.md
      - reference/models.md
      - reference/plot.md
      - reference/plugin.md
      - reference/testing.md
      - cli.md
      - reference/saved-files.md
      - examples/index.md
      - examples/large/index.md
  - Extending:
      - plugins.md
      - plugins/rarerust-tandem.md
      - plugins/rarerust-queues.md
      - architecture.md
  - Measurements:
      - benchmarks.md
      - coverage.md
      - papers.md
