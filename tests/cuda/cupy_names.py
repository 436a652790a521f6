"""Check names and keywords against the installed CuPy, which needs no GPU to answer."""

import ast
import functools
import inspect
import re

try:  # now, before any test puts the stand-in in its place
    import cupy
    import cupyx
    import cupyx.scipy.fft
except ImportError:
    cupy = cupyx = None

TRANSFORMS = ("fft.fft", "fft.ifft", "fft.rfft", "fft.irfft")


def in_source(text):
    """(dotted name, keywords) for everything reached through `xp`, `cupy`, `cupyx`, `runtime` or a back end's `fft`."""
    nodes = list(ast.walk(ast.parse(text)))
    keywords = {id(n.func): tuple(k.arg for k in n.keywords if k.arg) for n in nodes if isinstance(n, ast.Call)}
    roots = {
        r"(.*\.)?(xp|cupy)": "",
        r"(self\._)?cupyx": "cupyx.",
        r".*backend\.fft": "fft.",
        "runtime": "cuda.runtime.",
    }
    for node in nodes:
        for root, prefix in roots.items() if isinstance(node, ast.Attribute) else ():
            if found := re.fullmatch(rf"(?:{root})\.(?P<name>[\w.]+)", ast.unparse(node)):
                yield prefix + found["name"], keywords.get(id(node), ())


def problems(names):
    found = []
    for name, keywords in sorted(set(names)):
        first, *rest = name.split(".")
        if name == "cuda.cufft":  # it loads the library, which only the null device stands in for
            continue
        try:
            root = cupyx if first == "cupyx" else cupyx.scipy.fft if name in TRANSFORMS else None
            target = functools.reduce(getattr, rest, root or getattr(cupy, first))
        except AttributeError:
            found.append(name)
            continue
        try:
            accepted = " ".join(inspect.signature(target).parameters)
        except (ValueError, TypeError):  # compiled: its signature is at the top of its docstring
            accepted = target.__doc__ or ""
        found += [f"{name}({keyword}=)" for keyword in keywords if not re.search(rf"\b{keyword}\b", accepted)]
    return found
