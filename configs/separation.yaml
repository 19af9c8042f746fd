# Channels for a made-up GSM network: least interference, with every hard separation kept.
#   gpuplan anneal configs/separation.yaml
#   gpuplan solve configs/separation.yaml --method tabu --set output=../results/separation-tabu
problem: separation

# For the public benchmarks, write instead: instances: [siemens1.scen, celar/scen06, GEOM40.col]
generate: {sites: 60, carriers: 4, channels: 45}

rules: {objective: penalty}   # or span, highest or order
search: {seconds: 3}
output: ../results/separation
