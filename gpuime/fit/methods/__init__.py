"""The methods: each has its options, and the estimates that turn them into the parameters of a recipe."""

from gpuime.fit.methods.base import Method
from gpuime.fit.methods.decon import Decon
from gpuime.fit.methods.feedback import Feedback
from gpuime.fit.methods.interbed import Interbed
from gpuime.fit.methods.iss import Iss
from gpuime.fit.methods.marchenko import Marchenko
from gpuime.fit.methods.moveout import Pef, Radon
from gpuime.fit.methods.mwd import Mwd
from gpuime.fit.methods.srme import Srme
from gpuime.fit.methods.updown import Updown
from gpuime.fit.methods.wedecon import Wedecon

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (Iss, Feedback, Marchenko, Interbed, Pef, Radon, Decon, Srme, Mwd, Wedecon, Updown)
}
