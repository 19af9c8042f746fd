"""A config in, a folder of results out. In the order of their names, the files are the order of the work.

command    runs the stages below, here or on a `cluster`
completion fills in what a config may leave out
expand     resolves the config into runs; nothing after it sees the config
group      shares the runs out, keeping together those with one input
inputs     reads an input, and builds its instance
memory     estimates what a run takes
work       takes a run from its input to its whole result, for the Python functions too
load       locks each run, sees what is left of it to do, and packs its instance
optimise   searches, round by round, and keeps checkpoints
pool       holds the searches that share a device
helpers    polish, score and write in other processes, while a GPU goes on
publish    writes each result, and then its verification and its grid
summarise  keeps summary.csv
"""
