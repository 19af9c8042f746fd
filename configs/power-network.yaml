# A small network from a table of sites and a table of people, both made up.
#   gpuplan anneal configs/power-network.yaml
problem: power

network:
  sites: ../data/sites.csv     # id, x, y (or lat, lon), height_m, and the highest ERP
  points: ../data/people.csv   # x, y, weight
  receiver: {height_m: 10, gain_dbi: 0, noise_dbw: -128}
  propagation: {model: hata, frequency_mhz: 600, environment: suburban}

rules: {sir_db: 19, guard_us: 56}
search: {seconds: 1}
output: ../results/power-network
