# Twelve television transmitters on a made-up island, all on one frequency. The plan gives each an
# antenna diagram and a delay, so that most people are covered. Put your own files in place of these.
#   gpuplan check power.yaml
#   gpuplan anneal power.yaml
#   gpuplan export results/power.h5 power.html
problem: power

network:
  crs: EPSG:32629              # of all x and y; tables may give lat and lon instead
  sites: transmitters.csv      # id, name, place, height of the antenna, and the highest ERP
  points:
    file: people.csv           # the people on each square km, and their district
    square_m: 1000             # they live anywhere in those squares
    sample: 5000               # the search holds so many of their homes at a time, and draws fresh ones
  terrain: {files: terrain.tif, nodata: sea}
  propagation:
    model: p1812               # ITU-R P.1812, which follows the terrain along each path
    frequency_mhz: 600
  # other_models: [{correction: {offset_db: 6}}]        # the plan must hold under this model too
  # protected: {file: border.geojson, over_today_db: 0}   # no more field along this line than today

rules:
  system: dvb-t-2k             # sets the guard interval and the threshold
  receiver: portable           # or rooftop, mobile or indoor
  delay_range_us: 60           # each site may send this much earlier or later
  bend_db: 2                   # keeps the diagrams as smooth as real antennas are
  error_db: 5.5                # the plan must hold though each path's loss is off by about so much
  bias_db: 4                   # and all paths to a place alike by so much more
  # most_changes: 3            # changes only the three sites that matter most

search: {seconds: 3}
grid: {cell_m: 500}            # also judges the plan between the points
