# Base stations for made-up users: how many connect for each number of stations.
#   gpuplan anneal configs/siting.yaml
#   gpuplan export "results/siting/siting-1@stations=7.h5" report.html
problem: siting

generate: {sites: 40, points: 800}
rules:
  objective: connected   # or stations, balance, cost
  overlap: 0.7           # circles may overlap only so far
  taper: 0.7             # and neighbours must be alike in size
sweep: {rules.stations: [5, 7, 9]}
search: {seconds: 2}
output: ../results/siting
