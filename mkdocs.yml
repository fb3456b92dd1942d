site_name: rtident
strict: true
use_directory_urls: false # so that the built pages also work from a folder
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false # the pages load nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that GitHub makes, so that one link works in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 2
            inherited_members: false
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
            filters: ["!^_", "!^(beside|resampled|search|of|model_config|TIMES)$"]

nav:
  - index.md
  - Guides:
      - tutorial.md
      - trust.md
      - tuning.md
      - alarms.md
      - forecasts.md
      - python.md
      - deployment.md
      - cluster.md
      - operation.md
      - upgrading.md
  - Reference:
      - configuration.md
      - payloads.md
      - files.md
      - topics.md
      - plant.md
      - metrics.md
      - page.md
      - identification.md
      - api.md
      - glossary.md
  - Internals:
      - methods.md
      - benchmarks.md
      - performance.md
      - architecture.md
      - simulators.md
