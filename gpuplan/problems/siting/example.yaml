# 150 firms in a made-up town, and twenty candidate masts. The plan opens a few of the masts and
# connects as many firms as it can. Put your own files in place of these.
#   gpuplan check siting.yaml
#   gpuplan anneal siting.yaml
#   gpuplan export results/siting.h5 siting.html
problem: siting

network:
  crs: EPSG:32629              # of all x and y; tables may give lat and lon instead
  sites:
    file: masts.csv            # id, name, place and height
    defaults: {capacity: 550}  # for a column that the table lacks
  points: users.csv            # id, place and demand
  terrain: {files: terrain.tif, nodata: sea}   # a user must see its station

rules:
  objective: connected         # or stations, balance or cost
  stations: 5                  # at most so many open
  range_m: 1500

search: {seconds: 2}
