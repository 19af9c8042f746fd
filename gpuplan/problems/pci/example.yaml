# Sixty LTE cells in a made-up town, whose identities were handed out with little care. The plan
# removes each conflict, and as many collisions modulo 3 as it can. Put your own files in place of these.
#   gpuplan check pci.yaml
#   gpuplan anneal pci.yaml
#   gpuplan export results/pci.h5 pci.html
problem: pci

network:
  crs: EPSG:32629              # of all x and y; tables may give lat and lon instead
  sites: lte-cells.csv         # id, place, azimuth, earfcn, and today's pci
  handovers: handovers.csv     # source, target and count

rules:
  max_pci: 503                 # 1007 for NR
  modulus: 3                   # or several, as in [3, 4, 30]
  weighted: true               # a collision counts by its handovers
  reserved: [480-503]          # kept for small cells

search: {seconds: 2}
