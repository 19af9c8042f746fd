# A made-up town with three sectors on each of twenty masts. The plan turns and tilts each sector and
# sets its power, so that most people get a good signal. Put your own files in place of these.
#   gpuplan check sectors.yaml
#   gpuplan anneal sectors.yaml
#   gpuplan export results/sectors.h5 sectors.html
problem: sectors

network:
  crs: EPSG:32629              # of all x and y; tables may give lat and lon instead
  sites:
    file: masts.csv            # id, name, place and height; the table may also have a row for each sector
    defaults: {sectors: 3, azimuth_deg: 0, tilt_deg: 4, max_w: 400}   # today's settings, which it lacks
  points:
    file: town.csv             # the people on each hectare
    square_m: 100              # they live anywhere in those squares
    sample: 3000               # the search holds so many of their homes at a time, and draws fresh ones
  receiver: {height_m: 1.5, noise_dbw: -124}
  # Expect a warning: this model is meant for 1 km and more, and some points lie nearer to a mast.
  propagation: {model: cost231, frequency_mhz: 1800}

rules:
  objective: coverage          # or throughput
  sir_db: 6                    # the SINR that counts as covered
  error_db: 5.5                # the plan must hold though each path's loss is off by about so much
  bias_db: 4                   # and all paths to a place alike by so much more
  # most_changes: 10           # changes only the ten sectors that matter most

search: {seconds: 3}
