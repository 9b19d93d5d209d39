"""Monte Carlo on the net itself. It shares no code with the solver's firing rule, and so can check it."""
