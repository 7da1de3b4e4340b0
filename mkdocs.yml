site_name: flextorch
site_description: Decode finger movement from ECoG
strict: true
use_directory_urls: false
hooks: [scripts/manual/hooks.py]
watch: [flextorch]

theme:
  name: material
  font: false  # The site loads nothing from other hosts.
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [style.css]

plugins:
  - search:
      # Dots and equals signs part words too, so that "margin" finds features.margin=2.
      separator: '[\s\-,:!=\[\]()"/]+|\.(?!\d)'

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - Tutorial: tutorial.md
      - Overview: README.md
  - Data:
      - data.md
      - formats.md
      - datasets.md
      - without-a-glove.md
      - repair.md
      - front-end.md
  - Models:
      - models/lwr.md
      - The gated network: models/deep_lwr.md
      - models/snds.md
      - Pace regression: models/pace.md
      - models/detectors.md
      - models/imagery.md
      - networks.md
  - Experiments:
      - evaluation.md
      - for-a-paper.md
      - Sweeps and clusters: sweeps.md
      - results.md
  - Using a decoder:
      - second-day.md
      - robustness.md
      - live.md
      - session.md
      - export.md
  - Reference:
      - api.md
      - reference/python.md
      - reference/commands.md
      - reference/configuration.md
      - architecture.md
