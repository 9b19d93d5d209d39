"""Tagged graph to corrected CTMC: a transition's rate in a state is its firing flow over the occupancy."""
