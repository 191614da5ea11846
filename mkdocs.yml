site_name: circuitsyn
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/docs_api.py]
            docstring_style: null
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_signature_annotations: true
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Tutorials:
      - tutorials/file-to-card.md
      - tutorials/card-in-spice.md
      - tutorials/network.md
      - tutorials/own-model.md
  - Model a device:
      - measurements.md
      - fitting.md
      - fitting-memristors.md
      - retention.md
      - cards.md
      - own-device.md
      - thermal.md
  - Build an array:
      - arrays.md
      - access.md
      - designs.md
      - validation.md
      - own-circuits.md
      - verilog-a.md
  - Run a network:
      - deploy.md
      - deploy-training.md
      - learning.md
      - learning-yflash.md
      - learning-maze.md
      - learning-speech.md
  - Work with results:
      - notebooks.md
      - sweeps.md
      - outputs.md
  - Devices:
      - devices/memristor.md
      - devices/nonlinear-memristor.md
      - devices/vteam.md
      - devices/filament.md
      - devices/yflash.md
      - devices/thermal-reram.md
      - devices/fn-junction.md
      - devices/fn-synapse.md
      - devices/resistor.md
  - Evidence:
      - evidence-fits.md
      - evidence-engines.md
      - evidence-networks.md
      - papers.md
      - performance.md
  - Reference:
      - api.md
      - architecture.md
      - bibliography.md
