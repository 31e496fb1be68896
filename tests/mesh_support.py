"""What the tests of mesh files share: reading with the notices, and measuring regions and sides."""

import math
import warnings

import numpy as np

import pointwise_ocp as ocp


def noting(make, *arguments, **options):
    """The result, and its notices as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ocp.InputWarning)
        result = make(*arguments, **options)
    return result, "\n".join(str(own.message) for own in caught if own.category is ocp.InputWarning)


def read(path, text=None, **options):
    if text is not None:
        path.write_text(text)
    return noting(ocp.read_mesh, path, **options)


def cells_of(domain, region="all"):
    return domain.mesh.corners(np.isin(domain.mesh.regions, domain.regions.resolve(region, "region")))


def facets_of(domain, side="all"):
    mesh = domain.mesh
    return mesh.vertices[mesh.facet_vertices(*mesh.boundary_facets(domain.boundary.resolve(side, "on")))]


def sizes(corners):
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / math.factorial(edges.shape[1])


def summary(corners):
    """The size of a set of simplices, and its centre."""
    weights = sizes(corners)
    return [weights.sum(), *np.average(corners.mean(axis=1), axis=0, weights=weights)]


def region(domain, part="all"):
    return summary(cells_of(domain, part))


def side(domain, part="all"):
    return summary(facets_of(domain, part))
