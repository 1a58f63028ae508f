"""Proved optima of BoTorch acquisition functions over bits, categories and small integers."""

from botorch_ilp.encode import OneHotProgram, encode_acqf_ilp
from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.kernels import GeneralMaternKernel, WhiteKernel
from botorch_ilp.optimize import optimize_acqf_ilp, solve_acqf_ilp
from botorch_ilp.problem.kernel import KernelTerm
from botorch_ilp.reading.kernels import register_kernel
from botorch_ilp.result import ILPResult
