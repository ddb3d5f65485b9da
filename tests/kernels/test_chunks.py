import pytest
import torch

from errpnet.kernels import chunks
from errpnet.kernels.covariance import spatial_covariance
from errpnet.kernels.geometry import riemann_distance, to_tangent
from errpnet.kernels.means import log_euclidean_mean, riemann_mean, tangent_at_mean
from errpnet.kernels.spd import logm
from tests.kernels.matrices import assert_near, covariances

COV = covariances(11)


def test_no_piece_exceeds_the_budget(monkeypatch):
    monkeypatch.setattr(chunks, "CPU_ELEMENTS", 100)
    sizes = []

    def traces(part):
        sizes.append(len(part))
        return part.diagonal(dim1=1, dim2=2).sum(1)

    assert_near(chunks.in_chunks(traces, COV[None]), torch.einsum("kii->k", COV)[None])
    assert sizes == [2, 2, 2, 2, 2, 1]


@pytest.mark.parametrize(
    "kernel",
    [
        logm,
        riemann_mean,
        log_euclidean_mean,
        lambda cov: spatial_covariance(cov, "oas"),
        lambda cov: tangent_at_mean(cov)[1],
        lambda cov: to_tangent(cov, COV[0]),
        lambda cov: riemann_distance(cov, COV[0]),
    ],
)
def test_results_do_not_depend_on_the_pieces(kernel, monkeypatch):
    whole = kernel(COV)
    monkeypatch.setattr(chunks, "CPU_ELEMENTS", 100)
    assert_near(kernel(COV), whole, 1e-7)


def test_an_empty_batch_gives_an_empty_result():
    assert to_tangent(spatial_covariance(torch.empty(0, 6, 9)), COV[0].float()).shape == (0, 21)
