"""`init`: from the topics of a robot or a bag to a parameter file."""
