"""The parts of the reader of PSS/E cases, which `acgrid.formats.raw` puts together."""
