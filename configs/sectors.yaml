# A made-up town of 40 masts with three sectors each: turn, tilt and power them so that most people get 6 dB of SINR.
#   gpuplan anneal configs/sectors.yaml
#   gpuplan anneal configs/sectors.yaml --set rules.most_changes=10 --set output=../results/ten
#   gpuplan solve configs/sectors.yaml --method descent --set output=../results/descent
problem: sectors

generate: {masts: 40, points: 6400}
rules: {sir_db: 6}
search: {seconds: 5}
grid: {cell_m: 40}
output: ../results/sectors
