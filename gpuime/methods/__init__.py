"""The methods. To add one, write its file and list it here."""

from gpuime.methods.base import Method
from gpuime.methods.iss import Iss

METHODS: dict[str, type[Method]] = {method.name: method for method in (Iss,)}
