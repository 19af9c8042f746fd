# How the span depends on the height and width of one town, and on the threshold.
#   gpuplan anneal configs/frequency-prediction.yaml
#   gpuplan predict configs/frequency-prediction.yaml
problem: frequency

generate: {sites: 45, towns: 1, reception: voronoi, count: 4}
sweep:
  generate.height: [5, 20]
  generate.width_m: [10000, 25000]
  rules.sir_db: [9, 17]
search: {seconds: 0.3}
output: ../results/frequency-prediction
