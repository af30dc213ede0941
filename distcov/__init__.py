"""Explore an environment without a reward, and get a policy cover.

The public names load on first use, so that `import distcov` waits for neither Ray nor torch.
`__init__.pyi` lists them.
"""

import lazy_loader

import distcov.envs  # noqa: F401 (registers the built-in environments with Gymnasium)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
