"""Results out: grids, plans, maps and the HTML report."""
