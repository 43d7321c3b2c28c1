"""Pickles that hold tensors as arrays. torch's own way is slow, and loads much more of torch."""

import io
import pickle
from typing import Any

import numpy as np
import torch


def _tensor(array: np.ndarray, device: str) -> torch.Tensor:
    return torch.from_numpy(array).to(device)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, torch.Tensor):
            return _tensor, (value.cpu().numpy(), str(value.device))
        return NotImplemented


def pickled(value: Any) -> bytes:
    _Pickler(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
    return buffer.getvalue()
