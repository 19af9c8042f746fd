# The antenna diagrams and delays of a single-frequency broadcast network, under the planners' rule.
#   gpuplan anneal configs/power.yaml
problem: power

# A synthetic network of the paper's size. Other sources: `instances` (HDF5 sets) and `network` (tables).
generate:
  sites: 250
  points: 10500
  seed: 1

rules:
  system: dvb-t         # its symbol, guard interval and threshold, for 95 % of each point's locations
  delay_range_us: 200   # each site may send this much earlier or later
  bend_db: 2            # diagrams as smooth as real antennas have

search:
  seconds: 5

backend: auto     # a working GPU, else the CPU
output: ../results/power
