# Two generated networks under three thresholds: six results, such as power-1@sir_db=13.h5.
#   gpuplan anneal configs/sweep.yaml --set cluster.workers=2
problem: power
generate: {sites: 40, points: 1500, count: 2}
rules: {guard_us: 56}
sweep: {rules.sir_db: [13, 19, 25]}
search: {sweeps: 200}   # unlike seconds, this gives the same plans on any machine
output: ../results/sweep
