"""Networks of pandapower, and the MATPOWER files that it exports."""
