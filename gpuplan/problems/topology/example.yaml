# A UMTS network for 150 firms in a made-up town. The plan chooses the equipment at each site and the
# trunks between them, at the least cost. Put your own files in place of these.
#   gpuplan check topology.yaml
#   gpuplan anneal topology.yaml
#   gpuplan export results/topology.h5 topology.html
problem: topology

network:
  crs: EPSG:32629              # of all x and y; tables may give lat and lon instead
  sites:
    file: [masts.csv, exchanges.csv]     # candidates for node Bs, and for RNCs, MSCs and SGSNs
    defaults: {kind: nodeb, height_m: 30}   # for cells that the tables lack
  points: users.csv            # id, place, circuits and data_mbps
  receiver: {height_m: 10}
  # Expect a warning: this model is meant for 1 km and more, and some points lie nearer to a mast.
  propagation: {model: cost231, frequency_mhz: 1950, environment: suburban}

rules:
  mobile_dbm: 24               # the most that a mobile sends
  # catalogue: {sgsn: [{mbps: 5000, interfaces: 8, cost: 25000}]}   # your own equipment and prices

search: {seconds: 2}
