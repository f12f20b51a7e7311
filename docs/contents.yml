# The site's sidebar. Paths start at the project's folder.
root: README
subtrees:
  - caption: Start here
    entries:
      - file: docs/install
      - file: docs/tutorial
      - file: docs/gallery
  - caption: How to
    entries:
      - file: docs/z-stack
      - file: docs/calcium-movie
      - file: docs/plate
      - file: docs/check-a-result
      - file: docs/methods-section
      - file: docs/recipes
  - caption: Explanation
    entries:
      - file: docs/downstream
      - file: docs/preserved
      - file: docs/checking
      - file: docs/noise
      - file: docs/detector
      - file: docs/recordings
      - file: docs/bands
      - file: docs/method
  - caption: Reference
    entries:
      - file: docs/widget
      - file: docs/scripting
      - file: docs/batch
      - file: docs/experiments
      - file: docs/formats
      - file: docs/api
      - file: docs/command
      - file: docs/records
      - file: docs/benchmarks
      - file: docs/platforms
      - file: docs/glossary
  - caption: The project
    entries:
      - file: CHANGELOG
      - file: CONTRIBUTING
      - file: docs/architecture
