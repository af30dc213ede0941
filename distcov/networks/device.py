"""The device on which networks are trained."""


def require_device(name: str) -> None:
    """Refuse a device that is not there. The CPU is, so it does not wait for torch."""
    if name != "cpu":
        from distcov.networks.torch_form import torch_device

        torch_device(name)
