# A made-up UMTS network in the largest size of the thesis, with a cheaper SGSN on offer.
#   gpuplan anneal configs/topology.yaml
#   gpuplan export results/topology/topology-1.h5 report.html
problem: topology

generate: {size: 42}
rules:
  catalogue:   # what is not given stays as in the thesis
    sgsn: [{mbps: 5000, interfaces: 8, cost: 25000}, {mbps: 20000, interfaces: 16, cost: 40000}]
search: {seconds: 2}
output: ../results/topology
