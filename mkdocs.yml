site_name: commute
site_description: Premiums and reserves for whole portfolios, from commutation columns
use_directory_urls: false # so that links work from a folder too

theme:
  name: material
  font: false # so that the site asks nothing of another host
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
  features: [navigation.sections, navigation.footer, search.highlight, content.code.copy]

extra_css: [site.css]

plugins:
  - search:
      separator: '[\s\-,:=()`"/_.]+' # so that "premium" finds net_premium

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Guides:
      - A commutation table: guides/commutation-table.md
      - guides/rate-book.md
      - guides/year-end-valuation.md
      - guides/pension-scheme.md
      - guides/income-protection.md
      - guides/exam-answer.md
  - Reference:
      - reference/mortality.md
      - reference/basis.md
      - reference/contracts.md
      - reference/reserves.md
      - reference/risk.md
      - reference/audit.md
      - reference/errors.md
      - reference/fields.md
      - reference/commands.md
      - reference/table-files.md
      - reference/books.md
      - reference/policy-files.md
      - reference/moving.md
  - Method:
      - method/conventions.md
      - method/formulas.md
      - architecture.md
      - performance.md
      - method/limits.md
