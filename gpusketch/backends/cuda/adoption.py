"""Views of the caller's device arrays, ordered after the caller's work on them."""

from contextlib import suppress
from typing import Any

import cupy
import numpy as np
from cupy.cuda import runtime

from gpusketch.arrays import Array, is_a
from gpusketch.backends.cuda.device import Device
from gpusketch.errors import InvalidTypeError, InvalidValueError, type_name


def device_of_interface(interface: dict[str, Any]) -> int:
    address = interface["data"][0]
    return max(int(runtime.pointerGetAttributes(address).device), 0) if address else 0


def adopt(device: Device, data: Any) -> Array:
    with device.entered():
        device.stream.wait_event(device.callers_stream.record())
        if isinstance(data, cupy.ndarray):
            array = data
        elif hasattr(type(data), "__dlpack__"):
            array = _from_dlpack(data)
        else:
            array = _from_interface(device, data)
    if not array.dtype.isnative or any(
        offset % array.dtype.alignment for offset in (array.data.ptr, *array.strides)
    ):
        raise InvalidValueError(
            f"this {type_name(data)} of {array.dtype} is misaligned or byte-swapped, so a GPU "
            "cannot read it; pass a plain copy"
        )
    return array


def _from_dlpack(data: Any) -> Array:
    if is_a(data, "torch", "Tensor"):
        data = data.detach().resolve_neg()
    with suppress(ImportError):
        import ml_dtypes  # noqa: F401  CuPy takes bfloat16 from it.
    try:
        return cupy.from_dlpack(data)  # Names our stream, which the producer makes wait.
    except (BufferError, TypeError, NotImplementedError, ValueError, ImportError) as error:
        raise InvalidTypeError(
            f"cannot read this {type_name(data)} on the GPU ({error}); "
            "pass a dense array of integers or floats. bfloat16 needs the ml_dtypes package"
        ) from error


def _from_interface(device: Device, data: Any) -> Array:
    interface = data.__cuda_array_interface__
    if interface.get("mask") is not None:
        raise InvalidTypeError(
            f"this {type_name(data)} has a mask, which cannot be read on the GPU; "
            "drop its missing rows, or pass it as Arrow"
        )
    if (producer := interface.get("stream")) is not None:
        event = cupy.cuda.Event(disable_timing=True)
        runtime.eventRecord(event.ptr, producer)
        device.stream.wait_event(event)
    memory = cupy.cuda.UnownedMemory(interface["data"][0], 0, data, device.number)
    return cupy.ndarray(
        interface["shape"],
        np.dtype(interface["typestr"]),
        cupy.cuda.MemoryPointer(memory, 0),
        interface.get("strides"),
    )
