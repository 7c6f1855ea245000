"""Bayesian Markov-switching GARCH for market risk, on PyMC.

`__init__.pyi` lists the public names. Every module but `datasets` and `plots` is private.
"""

import warnings

import lazy_loader

from .system import cache_folders, release

__version__ = release.VERSION

# ArviZ 0.23 announces version 1 once a day, to whichever module imports it or PyMC first.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
cache_folders.redirect_unwritable()

# Importing PyMC takes seconds, so each name is loaded when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
