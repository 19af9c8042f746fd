# The least span for a made-up network around two towns, at three targets of coverage.
#   gpuplan anneal configs/frequency.yaml
#   gpuplan export "results/frequency/frequency-1@coverage_percent=100.h5" report.html
problem: frequency

generate: {sites: 45, towns: 2, height: [20, 8], width_m: 20000}   # judged on a grid of 100 by 100
rules: {sir_db: 17}
sweep: {rules.coverage_percent: [95, 99, 100]}
search: {seconds: 2}
output: ../results/frequency
