"""Meshes of the whole sphere."""

import numpy as np
import reference
from scipy.spatial import ConvexHull, SphericalVoronoi

import taipcg
from taipcg import meshes

LEVELS = [0, 0.1, 0.3, 0.4]


def centre_vectors(mesh):
    lon, lat, _ = taipcg.Grid(mesh, [0, 1]).centres
    return reference.unit_vectors(np.radians(lon), np.radians(lat)).reshape(-1, 3)


def cube(m, **options):
    """Only the cells' order is taken from taipcg: the corners are found from the cube's face that a centre is on."""
    mesh = meshes.cubed_sphere(m, 2.0)
    centres, corners = centre_vectors(mesh), []
    for centre in centres:
        normal = np.abs(centre).argmax()
        steps = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) @ np.delete(np.eye(3), normal, axis=0) / m
        ring = centre / abs(centre[normal]) + steps
        corners.append(ring / np.linalg.norm(ring, axis=1, keepdims=True))
    areas, edges, alphas = reference.spherical_polygons(corners, centres)
    assert len(edges) == 12 * m * m
    return reference.on_graph(mesh, 4 * areas, edges, alphas, LEVELS, 2.0, **options)


def voronoi(refinements):
    """The Voronoi cells of a subdivided icosahedron."""
    points = np.array([np.roll((0, a, b * (1 + 5**0.5) / 2), n) for a in (1, -1) for b in (1, -1) for n in range(3)])
    for step in range(refinements + 1):
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        triangles = ConvexHull(points).simplices
        edges = np.unique(np.sort(np.concatenate([triangles[:, :2], triangles[:, 1:], triangles[:, ::2]])), axis=0)
        points = np.vstack([points, points[edges].sum(axis=1)]) if step < refinements else points
    cells = SphericalVoronoi(points)
    ends = cells.vertices[[list(set(cells.regions[a]) & set(cells.regions[b])) for a, b in edges]]
    lengths, distances = (np.arccos(np.sum(pair[:, 0] * pair[:, 1], axis=1)) for pair in (ends, points[edges]))
    centres = np.degrees([np.arctan2(points[:, 1], points[:, 0]), np.arcsin(points[:, 2])])
    return meshes.unstructured(cells.calculate_areas(), edges, lengths, distances, 1.0, centres=centres)
