# A made-up WiMAX district in the size of the paper's R1: three channels, four burst profiles, 7 MHz a site.
#   gpuplan anneal configs/cells.yaml
#   gpuplan solve configs/cells.yaml --method wplan --set search.start=anneal --set output=../results/wplan
problem: cells

generate: {family: R1, site_cost: 40}
search: {seconds: 2}
output: ../results/cells
