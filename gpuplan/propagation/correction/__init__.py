"""How a correction changes the losses: at each end of a path, along it, and near measured places."""
