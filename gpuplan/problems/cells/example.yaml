# A made-up town with twenty candidate masts. The plan chooses which to use, with what power and on
# which channel, so that the revenue less the sites' cost is highest. Put your own files in place of these.
#   gpuplan check cells.yaml
#   gpuplan anneal cells.yaml
#   gpuplan export results/cells.h5 cells.html
problem: cells

network:
  crs: EPSG:32629              # of all x and y; tables may give lat and lon instead
  sites:
    file: masts.csv            # id, name, place and height
    defaults: {max_w: 200, cost: 1500}   # for columns that the table lacks
  points: {file: town.csv, cell_m: 200}  # each person who is served earns 1; cell_m merges the points
  receiver: {height_m: 1.5, noise_dbw: -124}
  # Expect a warning: this model is meant for 1 km and more, and some points lie nearer to a mast.
  propagation: {model: cost231, frequency_mhz: 1900}

rules:
  channels: 3
  sir_db: 12                   # what a point needs over the noise and the other sites on its channel

search: {seconds: 2}
