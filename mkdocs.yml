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
  - Start:
      - first-map.md
      - tutorial.md
      - concepts.md
      - trust.md
  - Mapping coverage:
      - coverage.md
      - network.md
      - tables.md
      - antennas.md
      - propagation.md
      - calibration.md
      - exports.md
      - how-to/own-loss-matrices.md
      - how-to/own-loss-model.md
  - Broadcast:
      - power.md
      - reception.md
      - verification.md
      - robust-planning.md
      - limits-and-regions.md
      - buildable-plans.md
      - how-to/coverage-hole.md
      - how-to/power-bill.md
      - how-to/protect-a-neighbour.md
      - replan-a-network.md
      - ten-best-changes.md
      - regional-networks.md
  - Mobile:
      - sectors.md
      - pci.md
      - a-country-of-sectors.md
      - new-masts.md
  - Research:
      - papers.md
      - cells.md
      - frequency.md
      - separation.md
      - siting.md
      - topology.md
      - search.md
      - benchmarks.md
      - bibliography.md
  - Running at scale:
      - config.md
      - scale.md
      - gpu.md
      - how-to/slurm.md
      - how-to/notebook.md
  - Reference:
      - reference/commands.md
      - reference/config.md
      - reference/rules.md
      - reference/python.md
      - files.md
      - changelog.md
      - licences.md
      - development.md
