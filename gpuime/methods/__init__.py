"""The methods. To add one, write its file and list it here."""

from gpuime.methods.base import Method
from gpuime.methods.feedback import Feedback
from gpuime.methods.interbed import Interbed
from gpuime.methods.iss import Iss
from gpuime.methods.marchenko import Marchenko

METHODS: dict[str, type[Method]] = {method.name: method for method in (Iss, Feedback, Marchenko, Interbed)}
