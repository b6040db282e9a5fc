"""The parts that models are made of, each with its PyMC form beside its NumPy form."""
