"""The methods. To add one, write its file and list it here."""

from gpuime.methods.base import Method
from gpuime.methods.decon import Decon
from gpuime.methods.feedback import Feedback
from gpuime.methods.interbed import Interbed
from gpuime.methods.iss import Iss
from gpuime.methods.marchenko import Marchenko
from gpuime.methods.mwd import Mwd
from gpuime.methods.pef import Pef
from gpuime.methods.radon import Radon
from gpuime.methods.srme import Srme
from gpuime.methods.updown import Updown
from gpuime.methods.wedecon import Wedecon

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (Iss, Feedback, Marchenko, Interbed, Pef, Radon, Decon, Srme, Mwd, Wedecon, Updown)
}
