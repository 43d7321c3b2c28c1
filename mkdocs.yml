site_name: kaldi_jud
strict: true
use_directory_urls: false # so that the site also opens from disk
hooks: [tools/site_files.py]
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md]
theme:
  name: readthedocs
  highlightjs: false # it would be loaded from another site
validation:
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
  omitted_files: warn
not_in_nav: |
  /CITATION.cff
  /egs/
  /kaldi_jud/
nav:
  - Home: README.md
  - Tutorials:
      - docs/tutorials/align.md
      - docs/tutorials/field.md
      - docs/tutorials/kaldi.md
      - docs/tutorials/papers.md
  - Guides:
      - docs/alignment.md
      - docs/transcripts.md
      - docs/training.md
      - docs/best.md
      - docs/enhancement.md
      - docs/kaldi.md
      - docs/recipes.md
  - Measurements:
      - docs/results.md
      - docs/speed.md
  - Reference:
      - docs/commands.md
      - docs/running.md
      - docs/support.md
      - docs/api.md
      - docs/formats.md
      - kaldi_jud/english/README.md
      - docs/glossary.md
      - CHANGELOG.md
  - Inside:
      - docs/maths.md
      - docs/architecture.md
      - CONTRIBUTING.md
