site_name: gpuplan
site_description: A GPU batch engine for planning wireless networks
site_dir: build/manual
use_directory_urls: false   # so that the built pages open from a disk
strict: true
theme:
  name: readthedocs
  highlightjs: false        # it would be fetched from another server
extra_css: [manual.css]
markdown_extensions: [tables, fenced_code]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

nav:
  - index.md
  - Learn:
      - first-map.md
      - tutorial.md
      - concepts.md
  - How to:
      - coverage.md
      - how-to/coverage-hole.md
      - how-to/power-bill.md
      - how-to/protect-a-neighbour.md
      - how-to/own-loss-matrices.md
      - how-to/own-loss-model.md
      - how-to/slurm.md
      - how-to/notebook.md
      - verification.md
      - robust-planning.md
      - calibration.md
  - Real networks:
      - replan-a-network.md
      - ten-best-changes.md
      - regional-networks.md
      - a-country-of-sectors.md
      - new-masts.md
  - Problems:
      - power.md
      - reception.md
      - licensing.md
      - buildable-plans.md
      - sectors.md
      - pci.md
      - cells.md
      - frequency.md
      - separation.md
      - siting.md
      - topology.md
  - Input and output:
      - config.md
      - network.md
      - tables.md
      - antennas.md
      - propagation.md
      - exports.md
      - files.md
  - Running:
      - scale.md
      - gpu.md
  - Reference:
      - reference/commands.md
      - reference/config.md
      - reference/rules.md
      - reference/python.md
      - changelog.md
  - Background:
      - search.md
      - papers.md
      - benchmarks.md
      - development.md
