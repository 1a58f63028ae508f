"""Map points of the search space to the inputs of a model's kernel, and gradients back.

A point has `d` columns. Encoding it inserts the task, if a multi-task model implies one, and then
applies the model's input transform. That gives the `d'` *inputs* that the kernel and the mean see.
"""

from functools import cache
from typing import Any

import numpy as np
import torch
from botorch.models import MultiTaskGP

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.encoding import Encoding, Shape
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.autograd import autograd_vjp
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.reading.traces import Trace, identity_traces
from botorch_ilp.reading.transforms import stratum_column

# The relative and absolute amount by which an input may differ between float64 and the caller's
# dtype. It allows for rounding, but not for a value that is rounded into another category.
_DTYPE_TOLERANCE = 1e-3


class InputEncoder:
    """Encodes points for one output of a model, by calling the model's input transform.

    Args:
        model: A model in float64 and in eval mode.
        native: The same model in the caller's dtype.
        output: The index of the output, since a batched transform differs between outputs.
        probe: `1 x d`, one point of the search space.
    """

    def __init__(self, model: Any, native: Any, output: int, probe: Floats) -> None:
        self._model = model
        self._native = native
        self._output = output
        self._probe = probe
        self._num_inputs: int = model.train_inputs[0].shape[-1]

        self._transform = getattr(model, "input_transform", None)
        if self._transform is not None and self._transform.is_one_to_many:
            raise self._transform_error("maps a point to many")
        self._task = _implied_task(model, probe.shape[1])

        # `StratifiedStandardize` scales the outcome differently in each stratum. The posterior is
        # read with the scale of the probe's stratum, so it holds only for points in that one.
        self._stratum_column = stratum_column(model)
        self._stratum = None
        if self._stratum_column is not None:
            self._stratum = self._transformed(self._with_task(probe))[0, self._stratum_column]

    def traces_before_transform(self) -> list[Trace]:
        """The trace of each column that the input transform is given."""
        traces = identity_traces(self._probe.shape[1])
        if self._task is not None:
            traces.insert(self._model._task_feature, Trace(source=(), shape=Shape.STRAIGHT))
        return traces

    def as_encoding(self, traces: list[Trace], is_traced: bool) -> Encoding:
        """The encoder as an `Encoding`. `is_traced` says whether `traces` can be relied on."""
        shapes = [trace.shape for trace in traces]
        is_affine = is_traced and max(shapes) is Shape.STRAIGHT

        @cache
        def jacobian() -> Floats:
            """`d' x d`. That of an affine map is the same at every point."""
            probes = np.repeat(self._probe, len(shapes), axis=0)
            return self._autograd_vjp(probes, np.eye(len(shapes)))

        def vjp(X: Floats, grad_inputs: Floats) -> Floats:
            if is_affine:
                return grad_inputs @ jacobian()
            return self._autograd_vjp(X, grad_inputs)

        sources = [trace.source for trace in traces]
        return Encoding(apply=self.encode, vjp=vjp, sources=sources, shapes=shapes)

    def encode(self, X: Floats) -> Floats:
        """The `n x d'` inputs of `n x d` points."""
        model = self._model
        inputs = self._transformed(self._with_task(X))
        column = self._stratum_column
        if column is not None and (inputs[:, column] != self._stratum).any():
            raise UnreadableError("StratifiedStandardize on points of several tasks")
        if inputs.shape[1] != self._num_inputs:
            d = self._probe.shape[1]
            raise UnreadableError(f"a model of {self._num_inputs} inputs on {d} columns")
        if isinstance(model, MultiTaskGP):
            tasks = set(np.unique(inputs[:, model._task_feature]).tolist())
            if not tasks <= model._expected_task_values:
                raise UnreadableError(f"the tasks {tasks}, which the model does not all know")
        return inputs

    def _with_task(self, X: Floats) -> Floats:
        if self._task is None:
            return X
        return np.insert(X, self._model._task_feature, self._task, axis=1)

    def _transformed(self, X: Floats) -> Floats:
        """The transform's result in float64, checked against that in the caller's dtype."""
        if self._transform is None:
            return X
        inputs = self._call_transform(self._model, X)
        if not np.isfinite(inputs).all():
            raise self._transform_error("is not finite on the space")
        if self._native.train_targets.dtype != self._model.train_targets.dtype:
            native_inputs = self._call_transform(self._native, X)
            if not np.allclose(native_inputs, inputs, rtol=_DTYPE_TOLERANCE, atol=_DTYPE_TOLERANCE):
                name = type(self._transform).__name__
                raise UnreadableError(
                    f"the input transform {name}, whose result depends on the dtype"
                )
        return inputs

    def _call_transform(self, model: Any, X: Floats) -> Floats:
        """`n x d'`: what the transform of one of the two copies gives for this output."""
        try:
            with torch.no_grad():
                inputs = model.input_transform(torch.tensor(X).to(model.train_targets))
            batches = inputs.reshape(-1, len(X), self._num_inputs)
        except Exception as error:
            raise self._transform_error(f"raises {error!r}") from None
        return to_numpy(batches[self._output % len(batches)])

    def _autograd_vjp(self, X: Floats, grad_inputs: Floats) -> Floats:
        """The `n x d` gradients in the points `X`, given the `n x d'` ones in their inputs."""
        grad_points = grad_inputs
        if self._transform is not None:
            points = torch.tensor(self._with_task(X)).to(self._model.train_targets)
            points.requires_grad_()
            with torch.enable_grad():
                batches = self._transform(points).reshape(-1, *grad_inputs.shape)
                inputs = batches[self._output % len(batches)]
                (grad_points,) = autograd_vjp([inputs], [grad_inputs], points)
        if self._task is None:
            return grad_points
        return np.delete(grad_points, self._model._task_feature, axis=1)

    def _transform_error(self, fault: str) -> UnreadableError:
        name = type(self._transform).__name__
        return UnreadableError(f"the input transform {name}, which {fault}")


def _implied_task(model: Any, d: int) -> int | None:
    """The task that a `MultiTaskGP` predicts if its points, of `d` columns, have no task column."""
    if not isinstance(model, MultiTaskGP) or d == model.num_non_task_features + 1:
        return None
    if len(model._output_tasks) != 1:
        raise UnreadableError("a MultiTaskGP with several correlated outputs")
    return model._output_tasks[0]
