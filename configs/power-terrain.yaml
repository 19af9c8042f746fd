# A made-up network over made-up hills, by ITU-R P.1812, with a coverage grid.
#   gpuplan anneal configs/power-terrain.yaml
#   gpuplan export results/power-terrain/power-terrain.h5 report.html
problem: power

network:
  sites: ../data/sites.csv
  points: ../data/people.csv
  terrain: ../data/hills.tif
  receiver: {height_m: 10, noise_dbw: -128}
  propagation:
    model: p1812
    frequency_mhz: 600
    interference_time_percent: 1   # interferers are taken at their rare worst, wanted signals at their median

rules: {sir_db: 19, guard_us: 56}
search: {seconds: 1}
grid: {cell_m: 250}
output: ../results/power-terrain
