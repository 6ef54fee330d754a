"""From the Jacobians of several terms to one linear system, with the solver that suits it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from geotomo.errors import GeotomoError
from geotomo.inverse.linear.dense import DenseSystem
from geotomo.inverse.linear.lsqr_system import LsqrSystem, single
from geotomo.inverse.linear.normal_system import NormalSystem
from geotomo.inverse.linear.projection import project
from geotomo.inverse.linear.streaming import StreamedKernel
from geotomo.inverse.linear.system import LinearSystem
from geotomo.inverse.space import Model, ModelSpace
from geotomo.inverse.terms import DataTerm, Jacobian, Linearisation, change_of, names_in

SOLVERS = ("auto", "dense", "cg", "lsqr")


def stack(
    space: ModelSpace,
    terms: Sequence[DataTerm],
    linearisations: Sequence[Linearisation],
    model: Model,
    *,
    guess: np.ndarray | None,
    solver: str,
    tolerance: float,
) -> LinearSystem:
    """The system whose solution is the next model's parameters."""
    offsets = {name: block.offset(model[name]) for name, block in space.items()}
    jacobians = [at.jacobian for at in linearisations]
    counts = [len(at.residual) for at in linearisations]
    data = joined([at.residual + change_of(at.jacobian, offsets) for at in linearisations])
    whiten = partial(_whitening, terms, counts) if any(term.whiten for term in terms) else None
    matrices = [matrix for jacobian in jacobians for matrix in jacobian.values()]
    has_basis = any(block.basis is not None for block in space.values())
    if solver == "auto":
        if all(isinstance(matrix, np.ndarray) for matrix in matrices):
            solver = "dense"
        else:
            solver = "lsqr" if whiten or has_basis else "cg"
    if solver == "cg" and whiten:
        raise GeotomoError("correlated errors need solver='dense' or 'lsqr'")
    # A matrix that is the whole system is not copied, and may be streamed.
    keys = [names_in(key) for jacobian in jacobians for key in jacobian]
    if not has_basis and keys == [tuple(space)]:
        whole = matrices[0]
        if solver == "dense" and isinstance(whole, np.ndarray):
            return DenseSystem(space, data, guess, whole, whiten)
        if solver == "cg":
            kernel = whole if isinstance(whole, StreamedKernel) else sparse.csr_array(whole)
            return NormalSystem(space, data, guess, kernel)
    if any(isinstance(matrix, StreamedKernel) for matrix in matrices):
        raise GeotomoError("a streamed Jacobian must be the only one, and span every block")
    parts = {name: _columns(name, jacobians, counts, offsets) for name in space}
    for name, block in space.items():
        if solver == "lsqr":
            parts[name] = single(parts[name])
        if block.basis is not None:
            multiply: Callable[..., Any] = project if solver == "lsqr" else sparse.csr_array.dot
            parts[name] = multiply(parts[name], single(block.basis))
    if solver == "lsqr":
        return LsqrSystem(space, data, guess, parts, whiten, tolerance)
    matrix = sparse.hstack(list(parts.values()), "csr")
    if solver == "dense":
        return DenseSystem(space, data, guess, matrix.toarray(), whiten)
    return NormalSystem(space, data, guess, matrix)


def joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays end to end; one alone, which may be large, is not copied."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _columns(
    name: str, jacobians: Sequence[Jacobian], counts: Sequence[int], offsets: Model
) -> sparse.csr_array:
    """One block's columns for all the terms."""
    width, rows = len(offsets[name]), []
    for jacobian, count in zip(jacobians, counts, strict=True):
        rows.append(sparse.csr_array((count, width), dtype=np.float32))
        for key, matrix in jacobian.items():
            if name in (names := names_in(key)):
                first = sum(len(offsets[other]) for other in names[: names.index(name)])
                matrix = sparse.csr_array(matrix)
                rows[-1] = matrix if len(names) == 1 else matrix[:, first : first + width]
    return rows[0] if len(rows) == 1 else sparse.vstack(rows, "csr")


def _whitening(terms: Sequence[DataTerm], counts: Sequence[int], weights: np.ndarray) -> Any:
    roots = [
        term.whiten(own) if term.whiten else sparse.diags_array(np.sqrt(own))
        for term, own in zip(terms, np.split(weights, np.cumsum(counts)[:-1]), strict=True)
    ]
    return roots[0] if len(roots) == 1 else sparse.block_diag(roots, "csr")
