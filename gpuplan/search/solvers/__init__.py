"""Solvers of mixed-integer programs, each in a process of its own.

They look at their clocks too seldom to keep a time limit on a large model, and do not answer Ctrl-C. A
process can be ended at any moment. So each sends its solutions and bounds as soon as it has them.
"""
