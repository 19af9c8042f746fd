# Twenty GSM masts in a made-up town, with three carriers each. The plan gives each carrier a channel,
# so that the fewest people suffer interference. Put your own files in place of these.
#   gpuplan check separation.yaml
#   gpuplan anneal separation.yaml
#   gpuplan export results/separation.h5 separation.html
problem: separation

# For a public benchmark, write instances: siemens1.scen in place of this network.
network:
  crs: EPSG:32629              # of all x and y; tables may give lat and lon instead
  sites:
    file: masts.csv            # id, name, place and height
    defaults: {max_w: 50, carriers: 3}   # for columns that the table lacks
  points: town.csv             # the people on each hectare
  receiver: {height_m: 1.5, noise_dbw: -144}
  # Expect a warning: this model is meant for 1 km and more, and some points lie nearer to a mast.
  propagation: {model: hata, frequency_mhz: 900}

rules:
  objective: penalty           # or span, highest or order
  channels: 12                 # the band
  sigma_db: 6                  # the spread of the signal over a point's locations

search: {seconds: 2}
