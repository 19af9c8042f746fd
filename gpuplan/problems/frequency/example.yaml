# Twenty masts in a made-up town. The plan gives each one channel, in the narrowest band that covers
# nearly all people against the interference of all masts together. Put your own files in place of these.
#   gpuplan check frequency.yaml
#   gpuplan anneal frequency.yaml
#   gpuplan export results/frequency.h5 frequency.html
problem: frequency

network:
  crs: EPSG:32629              # of all x and y; tables may give lat and lon instead
  sites:
    file: masts.csv            # id, name, place and height
    defaults: {max_w: 50}      # for a column that the table lacks
  points: town.csv             # the people on each hectare
  receiver: {height_m: 1.5, noise_dbw: -144}
  # Expect a warning: this model is meant for 1 km and more, and some points lie nearer to a mast.
  propagation: {model: hata, frequency_mhz: 900}

rules:
  sir_db: 12                   # what a point needs over the noise and all other sites
  coverage_percent: 98         # or give channels instead, to cover most people with so many

search: {seconds: 2}
