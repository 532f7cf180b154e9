# `make docs` builds the manual into site/. Neither the build nor the pages need the internet.
site_name: nlce-flow
strict: true
use_directory_urls: false  # so that the pages open from a folder, without a server
hooks: [docs/site/hooks.py]
exclude_docs: |
  /site/*
  !/site/style.css
extra_css: [site/style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          load_external_modules: true  # the public names are defined in the internal packages
          options:
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as on GitHub

nav:
  - Home: index.md
  - Learn:
      - tutorial.md
      - worked-example.md
      - method.md
      - glossary.md
  - Use:
      - magnets.md
      - spectra.md
      - crystals.md
      - fitting.md
      - models.md
      - graphs.md
      - rings.md
      - ansatz.md
      - devices.md
      - schedules.md
      - machines.md
  - Look up:
      - campaign-file.md
      - results.md
      - python.md
      - store.md
  - The project:
      - gallery.md
      - performance.md
      - architecture.md
