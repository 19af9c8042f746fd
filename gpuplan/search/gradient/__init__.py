"""The gradient search: a population of relaxed plans, each moved by Adam, with crossover between them.

It knows no radio. A problem gives it the gradient of a smoothed objective, a projection into its rules, and a
rounding. docs/search.md describes the method.
"""
