"""The methods. To add one, write its file and list it here."""

from gpuime.methods.base import Method
from gpuime.methods.internal.feedback import Feedback
from gpuime.methods.internal.interbed import Interbed
from gpuime.methods.internal.iss import Iss
from gpuime.methods.internal.marchenko import Marchenko
from gpuime.methods.moveout.pef import Pef
from gpuime.methods.moveout.radon import Radon
from gpuime.methods.surface.decon import Decon
from gpuime.methods.surface.mwd import Mwd
from gpuime.methods.surface.srme import Srme
from gpuime.methods.surface.updown import Updown
from gpuime.methods.surface.wedecon import Wedecon

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (Iss, Feedback, Marchenko, Interbed, Pef, Radon, Decon, Srme, Mwd, Wedecon, Updown)
}
