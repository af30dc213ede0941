"""Batched environments: the adapter for any Gymnasium environment, and the built-in ones.

Every `import distcov` comes here to register those, so the names in `__init__.pyi` load on use.
"""

import lazy_loader

from distcov.envs.builtin import register_built_in

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

register_built_in()
