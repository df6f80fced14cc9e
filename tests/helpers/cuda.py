"""A test double for one CUDA device. The CPU does the arithmetic, and storages are marked as being on the GPU.

It raises where CUDA's device rules would. It knows nothing of CUDA's rounding, autocast, memory, streams or NCCL.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import torch
from pytorch_lightning.accelerators import CUDAAccelerator
from torch.overrides import TorchFunctionMode

GPU = torch.device("cuda", 0)
CPU = torch.device("cpu")
# These take tensors on any devices, and their result lies where the first does.
ACROSS_DEVICES = {"copy_", "expand_as", "view_as", "reshape_as", "_has_compatible_shallow_copy_type", "__set__"}
MIXED = "Expected all tensors to be on the same device, but found at least two devices, cuda:0 and cpu"


def tensors_in(value):
    if isinstance(value, list | tuple):
        return [tensor for part in value for tensor in tensors_in(part)]
    return [value] if isinstance(value, torch.Tensor) else []


def on_gpu(tensor):
    return getattr(tensor.untyped_storage(), "on_gpu", False)


def names_gpu(device):
    return isinstance(device, int) or torch.device(device).type == "cuda"


class Generator(torch.Generator):
    """It draws the CPU's numbers, and knows the device that it was made for."""

    def __new__(cls, device="cpu"):
        return super().__new__(cls)

    def __init__(self, device="cpu"):
        self.on_gpu = names_gpu(device)

    @property
    def device(self):
        return GPU if self.on_gpu else CPU


class DeviceRules(TorchFunctionMode):
    """Every call of PyTorch passes through here."""

    def __init__(self):
        super().__init__()
        self.tensors_made = 0  # on the GPU

    def __torch_function__(self, function, _, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        name = getattr(function, "__name__", "")
        if name == "_parse_to":  # it only reads the arguments of `Module.to`
            return function(*args, **kwargs)
        if name == "__get__":
            return self._attribute(function, args[0])
        if name in ("to", "cpu", "cuda"):
            return self._moved(name, *args, **kwargs)
        to_gpu = result_is_on_gpu(name, args, kwargs)
        if kwargs.get("device") is not None and names_gpu(kwargs["device"]):
            kwargs["device"] = CPU
        if name in ("tensor", "as_tensor") and isinstance(args[0], torch.Tensor) and on_gpu(args[0]) != to_gpu:
            args = (args[0].clone(), *args[1:])
        result = function(*args, **kwargs)
        if name == "as_tensor" and to_gpu and not on_gpu(result):
            result = result.clone()  # it would share the memory of an array
        return self._marked(result) if to_gpu else result

    def _attribute(self, getter, tensor):
        value = getter(tensor)
        if not on_gpu(tensor):
            return value
        disguised = {"device": GPU, "is_cuda": True, "is_cpu": False}
        return disguised.get(getattr(getter.__self__, "__name__", ""), self._marked(value))

    def _moved(self, name, tensor, *args, copy=False, **kwargs):
        to_gpu, dtype = name == "cuda", None
        if name == "to":
            device, dtype, *_ = torch._C._nn._parse_to(*args, **kwargs)
            if device and device.type == "meta":
                return tensor.to(device, dtype)
            like = tensors_in(args)
            to_gpu = on_gpu(like[0]) if like else names_gpu(device) if device else on_gpu(tensor)
        moved = tensor.to(dtype or tensor.dtype, copy=copy or to_gpu != on_gpu(tensor))
        return self._marked(moved) if to_gpu else moved

    def _marked(self, result):
        for tensor in tensors_in(result):
            tensor.untyped_storage().on_gpu = True
            self.tensors_made += 1
        return result


def result_is_on_gpu(name, args, kwargs):
    """Raises if CUDA would refuse the call."""
    if name in ("numpy", "__array__") and on_gpu(args[0]):
        raise TypeError("can't convert cuda:0 device type tensor to numpy")
    if kwargs.get("device") is not None:
        to_gpu = names_gpu(kwargs["device"])
    elif name in ("__getitem__", "__setitem__"):
        to_gpu = check_indexing(*args)
    elif name in ("tensor", "as_tensor"):
        to_gpu = isinstance(args[0], torch.Tensor) and on_gpu(args[0])
    elif name in ACROSS_DEVICES or name.startswith("new_") or name.endswith("_like"):
        to_gpu = on_gpu(args[0])
    else:
        to_gpu = check_operands(name, tensors_in([*args, *kwargs.values()]))
    generator = kwargs.get("generator")
    if generator is not None and getattr(generator, "on_gpu", False) != to_gpu:
        raise RuntimeError(f"Expected a '{'cuda' if to_gpu else 'cpu'}' device type for generator")
    return to_gpu


def check_operands(name, tensors):
    """A CPU tensor of no dimensions may join those on the GPU, unless it is written to or joined to them."""
    if not any(map(on_gpu, tensors)):
        return False
    in_place = name.endswith("_") and not name.endswith("__")
    scalars_may_join = name not in ("stack", "cat") and not (in_place and not on_gpu(tensors[0]))
    if any(not on_gpu(tensor) and (tensor.ndim or not scalars_may_join) for tensor in tensors):
        raise RuntimeError(f"{MIXED}, in {name}")
    return True


def check_indexing(tensor, index, value=None):
    """A CPU index suits either device. A slice is copied to from anywhere, but chosen elements are not."""
    indices = [part for part in tensors_in(index) if part.ndim]
    if not on_gpu(tensor) and any(map(on_gpu, indices)):
        raise RuntimeError("indices should be either on cpu or on the same device as the indexed tensor (cpu)")
    if indices and isinstance(value, torch.Tensor) and value.ndim and on_gpu(value) != on_gpu(tensor):
        raise RuntimeError(f"{MIXED}, in index_put_")
    return on_gpu(tensor)


# What PyTorch and Lightning ask of the driver.
DRIVER = {
    torch.cuda: {
        "is_available": lambda: True,
        "device_count": lambda: 1,
        "current_device": lambda: 0,
        "is_bf16_supported": lambda *_, **__: True,
        "is_current_stream_capturing": lambda: False,
        "get_rng_state": lambda *_: torch.get_rng_state(),
        "set_rng_state": lambda *_: None,
    },
    CUDAAccelerator: {
        "parse_devices": staticmethod(lambda _: [0]),
        "setup_device": lambda *_: None,
        "setup": lambda *_: None,
        "teardown": lambda _: None,
    },
}


@contextmanager
def pretended_gpu():
    """While it lasts, this process has one GPU. It gives the `DeviceRules`, which also hold in thread pools."""
    rules = DeviceRules()
    submit = ThreadPoolExecutor.submit

    def under_the_rules(function, *args, **kwargs):
        with rules:
            return function(*args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        for owner, answers in DRIVER.items():
            for name, answer in answers.items():
                patch.setattr(owner, name, answer)
        patch.setattr(torch, "Generator", Generator)
        patch.setattr(ThreadPoolExecutor, "submit", lambda pool, *a, **k: submit(pool, under_the_rules, *a, **k))
        with rules:
            yield rules
