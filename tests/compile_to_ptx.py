"""Compile each CUDA kernel, for the arguments that the engine gives it, with no GPU at hand."""

import sys
from types import SimpleNamespace

import numba
import numpy as np
from numba import cuda

import multibody_pl as mb
from multibody_pl.hamiltonians._families import Family
from multibody_pl.kernels import _cuda_engine, _cuda_scan, _cuda_sites
from multibody_pl.kernels._screening import screen

CAPABILITY = (8, 0)
compiled = {}


class HostArray(np.ndarray):
    copy_to_host = np.ndarray.copy


def compile_instead(kernel, blocks, threads, *arguments):
    def plain(item):
        if isinstance(item, tuple):
            return tuple(map(plain, item))
        return np.asarray(item) if isinstance(item, np.ndarray) else item

    signature = tuple(map(numba.typeof, plain(arguments)))
    if (kernel, signature) not in compiled:
        compiled[kernel, signature] = cuda.compile_ptx(kernel.py_func, signature, cc=CAPABILITY)[0]


# Numba asks the device which architecture to compile device functions for.
for name, module in list(sys.modules.items()):
    if name.startswith("numba.cuda") and hasattr(module, "get_current_device"):
        module.get_current_device = lambda: SimpleNamespace(compute_capability=CAPABILITY)
cuda.to_device = lambda array: array.view(HostArray)
cuda.device_array = lambda shape, dtype=float: np.zeros(shape, dtype).view(HostArray)
_cuda_engine.launch = _cuda_sites.launch = compile_instead

engine = _cuda_engine.CudaEngine(mb.Samples(np.arange(1, 41).reshape(8, 5) * 1j))
basis = engine.basis(np.array([[0, 1, 2, 3]]), "complex")
engine.evaluate(basis, basis.zeros(), curvature=True, scores=True)
screen(engine, basis, basis.zeros(), [(Family(5, 4, engine.kind, "complex"), 3)])

by_kernel = {kernel: ptx for (kernel, _), ptx in compiled.items()}
for name, kernel in (vars(_cuda_sites) | vars(_cuda_scan)).items():
    if name.endswith("_kernel"):
        assert ".entry" in by_kernel[kernel]
        assert (".shared" in by_kernel[kernel]) == name.startswith(("gradient", "gram", "pair"))
        print("compiled", name)
