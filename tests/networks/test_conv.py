import numpy as np
import pytest
import torch

from distcov.errors import InputError
from distcov.networks.conv import ConvNet
from distcov.networks.torch_form import TorchConvNet, torch_device
from distcov.spaces.images import Shrunk


@pytest.mark.parametrize(
    ("shapes", "others"), [([(3, 32, 32)], 0), ([(1, 13, 17)], 2), ([(4, 42, 31), (3, 12, 12)], 5)]
)
def test_the_numpy_form_computes_what_torch_does(shapes, others):
    rng = np.random.default_rng(0)
    images = tuple(rng.integers(256, size=(7, *shape), dtype=np.uint8) for shape in shapes)
    shrunk = Shrunk(images, rng.standard_normal((7, others), np.float32))
    trained = TorchConvNet(ConvNet.random(shrunk, [rng.random(each) for each in shapes], 6, rng))
    trained(shrunk).square().sum().backward()
    torch.optim.SGD(trained.parameters(), 0.01).step()

    outputs = trained.saved()(shrunk)
    assert outputs.dtype == np.float32
    np.testing.assert_allclose(outputs, trained(shrunk).detach(), atol=1e-4)


def test_a_missing_gpu_is_named():
    with pytest.raises(InputError, match="cuda:99, but torch finds"):
        torch_device("cuda:99")
