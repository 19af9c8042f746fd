"""The search of `power` under the planners' rule, in which all sites move at once."""
