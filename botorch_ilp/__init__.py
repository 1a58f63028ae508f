"""Proved optima of BoTorch acquisition functions over discrete and mixed spaces.

The names in `__all__` are public, and those in the `__all__` of the modules `optim`, `fit`,
`test_functions`, `ax`, `bofire` and `optuna`. Nothing else is.
"""

from botorch_ilp import test_functions
from botorch_ilp.encode import OneHotProgram, encode_acqf_ilp
from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.kernels import GeneralMaternKernel, WhiteKernel
from botorch_ilp.loop.fit import fit_hamming_gp
from botorch_ilp.loop.hamming_gp import HammingGP
from botorch_ilp.loop.ilpbo import ILPBO
from botorch_ilp.loop.schedule import MarginSchedule, margin_upper_bound
from botorch_ilp.optimize import optimize_acqf_ilp, solve_acqf_ilp
from botorch_ilp.patching import patch_botorch, unpatch_botorch
from botorch_ilp.problem.gp.kernel import KernelTerm
from botorch_ilp.problem.status import Status
from botorch_ilp.reading.kernels import register_kernel
from botorch_ilp.result import ILPResult

__all__ = [
    "ILPBO",
    "EmptySearchSpaceError",
    "GeneralMaternKernel",
    "HammingGP",
    "ILPResult",
    "KernelTerm",
    "MarginSchedule",
    "OneHotProgram",
    "Status",
    "WhiteKernel",
    "encode_acqf_ilp",
    "fit_hamming_gp",
    "margin_upper_bound",
    "optimize_acqf_ilp",
    "patch_botorch",
    "register_kernel",
    "solve_acqf_ilp",
    "test_functions",
    "unpatch_botorch",
]
