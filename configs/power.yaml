# The antenna diagrams of a single-frequency broadcast network.
#   gpuplan anneal configs/power.yaml
problem: power

# A synthetic network of the paper's size. Other sources: `instances` (HDF5 sets) and `network` (tables).
generate:
  sites: 250
  points: 10500
  seed: 1

rules:
  sir_db: 19      # what a receiver needs over interference and noise
  guard_us: 112   # signals that arrive within this of the server add up; all others interfere

search:
  seconds: 5

backend: auto     # a working GPU, else the CPU
output: ../results/power
