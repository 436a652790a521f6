"""A device array, kept in host memory, that is at least as strict as CuPy's."""

import operator
import weakref

import numpy as np

METHODS = "astype conj copy max mean min ravel reshape sum swapaxes transpose view".split()  # noqa: SIM905
OPERATORS = "add sub mul truediv floordiv mod pow matmul and or".split()  # noqa: SIM905


class DeviceArray:
    __array_ufunc__ = None  # NumPy must not take it for one of its own

    def __init__(self, device, values):
        values = np.asarray(values)
        if values.dtype in (np.float64, np.complex128):
            raise TypeError("double precision on the device")
        self.device, self.values = device, values
        if values.base is None:
            device.allocate(values.nbytes)
            weakref.finalize(values, device.allocate, -values.nbytes)

    shape = property(lambda self: self.values.shape)
    dtype = property(lambda self: self.values.dtype)
    ndim = property(lambda self: self.values.ndim)
    size = property(lambda self: self.values.size)
    nbytes = property(lambda self: self.values.nbytes)
    strides = property(lambda self: self.values.strides)
    flags = property(lambda self: self.values.flags)
    T = property(lambda self: DeviceArray(self.device, self.values.T))
    real = property(lambda self: DeviceArray(self.device, self.values.real))
    imag = property(lambda self: DeviceArray(self.device, self.values.imag))

    def __len__(self):
        return len(self.values)

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion of a device array to a host array")

    def _read(self, convert):
        self.device.counts["hidden synchronisation"] += 1
        return convert(self.values)

    def __bool__(self):
        return self._read(bool)

    def __float__(self):
        return self._read(float)

    def __int__(self):
        return self._read(int)

    def _index(self, index):
        index = unwrap(index)
        if any(getattr(part, "dtype", None) == np.bool_ for part in (index if isinstance(index, tuple) else [index])):
            self.device.counts["hidden synchronisation"] += 1
        return index

    def __getitem__(self, index):
        return DeviceArray(self.device, self.values[self._index(index)])

    def __setitem__(self, index, value):
        self.values[self._index(index)] = unwrap(value)

    def set(self, host, stream=None):
        self.device.transfer("upload", host, stream)
        self.values[...] = host

    def get(self, stream=None, out=None, blocking=True):
        """Without `blocking`, the result arrives only when the stream is synchronised."""
        if blocking:
            return self._read(np.array)
        self.device.transfer("download", out, stream)
        out.view(np.uint8)[...] = 0xFF
        stream.pending.append((out, self.values.copy()))
        return out


def unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array among device arrays")
    if isinstance(value, tuple | list):
        return type(value)(map(unwrap, value))
    return value.values if isinstance(value, DeviceArray) else value


def on_device(device, function, name=None):
    """`function` of NumPy for device arrays. The device notes the name and keywords, to check against CuPy."""

    def call(*args, **keywords):
        if name:
            device.used.add((name, tuple(keywords)))
        result = function(*unwrap(args), **{key: unwrap(value) for key, value in keywords.items()})
        return DeviceArray(device, result)

    return call


def _define(attribute, function, name=None):
    def method(self, *args, **keywords):
        if args and not isinstance(args[0], DeviceArray) and getattr(args[0], "__array_ufunc__", True) is None:
            return NotImplemented  # as in CuPy, such an operand does the arithmetic itself
        return on_device(self.device, function, name)(self, *args, **keywords)

    setattr(DeviceArray, attribute, method)


def _view(values, dtype):
    if values.dtype.itemsize != np.dtype(dtype).itemsize and not values.flags.c_contiguous:
        raise ValueError("a view with another item size needs a contiguous array")
    return values.view(dtype)


def _in_place(function):
    def apply(self, other):
        function(self.values, unwrap(other))
        return self

    return apply


for _name in METHODS:
    _define(_name, _view if _name == "view" else getattr(np.ndarray, _name), f"ndarray.{_name}")
for _name in OPERATORS:
    _function = getattr(operator, f"__{_name}__")
    _define(f"__{_name}__", _function)
    _define(f"__r{_name}__", lambda a, b, function=_function: function(b, a))
    setattr(DeviceArray, f"__i{_name}__", _in_place(getattr(operator, f"__i{_name}__")))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    _define(f"__{_name}__", getattr(operator, f"__{_name}__"))
