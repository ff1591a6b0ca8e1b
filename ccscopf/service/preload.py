"""Imported once by the process that attempts are forked from, so that each starts with its solvers loaded."""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import cyipopt

from acgrid.kernels.warm_up import warm_up, warm_up_master
from ccscopf.service import child
from master.commitment.model import MilpCommitter
from master.feeder.master import FeederMaster
from master.grid_master import GridMaster

__all__ = ["FeederMaster", "GridMaster", "MilpCommitter", "child", "cyipopt"]

warm_up()
warm_up_master()
