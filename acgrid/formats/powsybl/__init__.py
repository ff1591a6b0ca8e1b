"""CGMES, UCTE and XIIDM networks, by way of pypowsybl."""
