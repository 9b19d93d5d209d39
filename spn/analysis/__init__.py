"""The figures that users ask for, and the choice of method."""
