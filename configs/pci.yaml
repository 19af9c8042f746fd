# Cell identities for a made-up LTE network: no conflict, and the fewest collisions modulo 3.
#   gpuplan anneal configs/pci.yaml
problem: pci

# For the public benchmarks, write instead: instances: pci/pci_*.txt
generate: {masts: 200}

rules: {modulus: 3, weighted: true}
search: {seconds: 3}
output: ../results/pci
