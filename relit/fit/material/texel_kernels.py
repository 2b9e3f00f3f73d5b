"""Gauss-Newton on every texel: a pixel's derivatives, each texel's normal equations, and their relaxation.

A texel's unknowns are the logarithm of its colour (3), its roughness and metallic, and its normal (3).
Twins: `texel_plain`.
"""

from functools import partial

import numpy as np

from relit.core.arrays import Array
from relit.core.workers import in_threads, worker_count
from relit.kernels.compiling import inlined, prange, prefetch, row_adder, serial, threaded
from relit.shading import bsdf_numba

UNKNOWNS = 8
TERMS = 48  # of a texel's equations: the matrix's lower triangle, then the right side; padded
RIGHT_SIDE = 36
DARKEST = 0.01  # added to a colour before its logarithm is taken
_STEP = 1e-3
_STRIPE = 32  # rows
_AHEAD = 6  # pixels, whose texels are on their way from memory

_add_row = row_adder(TERMS)


def diagonal_term(unknown: int) -> int:
    return unknown * (unknown + 3) // 2


@inlined
def _parts(color: float, metallic: float, specular: float, integrals: tuple, light: tuple) -> tuple[float, ...]:
    """The diffuse albedo over pi, the glossy direct light, and the whole radiance."""
    lobes, (irradiance, gloss, edge, reflected) = bsdf_numba.lobes(color, metallic, specular, integrals), light
    glossy = lobes.facing * (gloss - edge) + lobes.grazing * edge
    return (
        lobes.diffuse / np.pi,
        glossy,
        lobes.diffuse * irradiance / np.pi + glossy + lobes.specular_albedo * reflected,
    )


@serial
def linearise(
    sums: Array, bounced: Array, reflected: Array, color: Array, microfacet: Array, normals: Array, views: Array,
    polynomials: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """(N, 3) radiance, and (N, 3, 6) its derivatives: by its own channel's colour, then by the shared unknowns.

    `sums` are those of `many_lights.add_patch_slopes`, whose slopes are shared among the channels by their light.
    """
    radiance, slopes = np.empty((len(sums), 3), np.float32), np.empty((len(sums), 3, 6), np.float32)
    for n in range(len(sums)):
        nx, ny, nz = normals[n, 0], normals[n, 1], normals[n, 2]
        roughness, metallic, specular = microfacet[n, 0], microfacet[n, 1], microfacet[n, 2]
        cos_view = nx * views[n, 0] + ny * views[n, 1] + nz * views[n, 2]
        albedo = bsdf_numba.lobe_integral(polynomials[0], cos_view, roughness)
        integrals = albedo, abs(bsdf_numba.lobe_integral(polynomials[1], cos_view, roughness))
        matte_sum, gloss_sum = (
            sums[n, 0] + sums[n, 1] + sums[n, 2] + 1e-20,
            sums[n, 3] + sums[n, 4] + sums[n, 5] + 1e-20,
        )
        for c in range(3):
            light = sums[n, c] + bounced[n, c], sums[n, 3 + c], sums[n, 6 + c], reflected[n, c]
            diffuse, glossy, whole = _parts(color[n, c], metallic, specular, integrals, light)
            brighter = _parts(color[n, c] + _STEP, metallic, specular, integrals, light)[2]
            matte, glossy = diffuse * sums[n, c] / matte_sum, glossy / gloss_sum
            radiance[n, c] = whole
            slopes[n, c, 0] = (brighter - whole) / _STEP * (color[n, c] + DARKEST)
            slopes[n, c, 1] = glossy * sums[n, 15] * 2 * roughness
            slopes[n, c, 2] = (_parts(color[n, c], metallic + _STEP, specular, integrals, light)[2] - whole) / _STEP
            gx, gy = matte * sums[n, 9] + glossy * sums[n, 12], matte * sums[n, 10] + glossy * sums[n, 13]
            gz = matte * sums[n, 11] + glossy * sums[n, 14]
            along = gx * nx + gy * ny + gz * nz
            slopes[n, c, 3], slopes[n, c, 4], slopes[n, c, 5] = gx - along * nx, gy - along * ny, gz - along * nz
    return radiance, slopes


@inlined
def _place(uvs: Array, n: int, size: int) -> tuple[float, float]:
    return min(max(uvs[n, 0] * size - 0.5, 0), size - 1.001), min(max(uvs[n, 1] * size - 0.5, 0), size - 1.001)


@inlined
def _slot(slots: Array, row: int, column: int) -> int:
    return slots[row, column] if 0 <= row < len(slots) else -1


@inlined
def _send_for(equations: Array, slots: Array, first_row: int, size: int, uvs: Array, soon: int, later: int) -> None:
    """The equations of a pixel that is soon to come, and the slots of one after that."""
    (x, y), (far_x, far_y) = _place(uvs, soon, size), _place(uvs, later, size)
    for down in range(2):
        prefetch(slots, min(max(int(far_y) + down - first_row, 0), len(slots) - 1), int(far_x))
        slot = max(_slot(slots, int(y) + down - first_row, int(x)), 0)
        for line in range(2 * TERMS // 16):  # the next texel's follow
            prefetch(equations, slot, 16 * line)


def add_equations(equations: Array, slots: Array, first_row: int, size: int, *pixels: Array) -> None:
    """Share each pixel's equations among its four texels.

    `slots` holds rows of `equations`, or -1, for a band of a texture of this `size`. The `pixels` are their uvs, their
    slopes, (N, 3) scales that turn those into the residuals' units, the residuals, and (N, 3) weights.
    """
    owners = max(1, worker_count() // 2)  # the workers are comparing the next photos meanwhile
    list(in_threads(partial(_add_own_equations, equations, slots, first_row, size, *pixels, owners), range(owners)))


@serial
def _add_own_equations(
    equations: Array, slots: Array, first_row: int, size: int, uvs: Array, slopes: Array, scales: Array,
    residuals: Array, weights: Array, owners: int, owner: int,
) -> None:  # fmt: skip
    """Threads take stripes of the texture in turn, so that no two add to one texel."""
    owns, own, count = np.arange(size) // _STRIPE % owners == owner, np.empty(len(uvs), np.int32), 0
    for n in range(len(uvs)):
        top, own[count] = int(_place(uvs, n, size)[1]), n
        count += owns[top] | owns[top + 1]
    terms, rows = np.zeros(TERMS, np.float32), np.zeros((3, UNKNOWNS + 1), np.float32)
    for at in range(count):
        n, soon, later = own[at], own[min(at + _AHEAD, count - 1)], own[min(at + 2 * _AHEAD, count - 1)]
        _send_for(equations, slots, first_row, size, uvs, soon, later)
        for c in range(3):
            root = np.sqrt(weights[n, c])
            rows[c, c], rows[c, UNKNOWNS] = root * scales[n, c] * slopes[n, c, 0], root * residuals[n, c]
            for i in range(1, 6):
                rows[c, i + 2] = root * scales[n, c] * slopes[n, c, i]
        for i in range(UNKNOWNS + 1):  # each row of the triangle spills into the next, which then overwrites that
            first = i * (i + 1) // 2
            for j in range(UNKNOWNS):
                terms[first + j] = rows[0, i] * rows[0, j] + rows[1, i] * rows[1, j] + rows[2, i] * rows[2, j]
        x, y = _place(uvs, n, size)
        left, top = int(x), int(y)
        for corner in range(4):
            i, j = corner & 1, corner >> 1
            slot = _slot(slots, top + j - first_row, left + i)
            if slot >= 0 and owns[top + j]:
                share = np.float32((x - left if i else 1 - x + left) * (y - top if j else 1 - y + top))
                _add_row(equations, slot, terms, 0, share)


@inlined
def _solve(matrix: Array, right: Array) -> None:
    """By Cholesky's factors, in place; only the lower triangle is read."""
    for i in range(UNKNOWNS):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total * matrix[j, j] if j < i else np.float32(1) / np.sqrt(max(total, np.float32(1e-12)))
    for i in range(UNKNOWNS):
        for k in range(i):
            right[i] -= matrix[i, k] * right[k]
        right[i] *= matrix[i, i]
    for i in range(UNKNOWNS - 1, -1, -1):
        for k in range(i + 1, UNKNOWNS):
            right[i] -= matrix[k, i] * right[k]
        right[i] *= matrix[i, i]


@threaded
def relax(
    values: Array, start: Array, anchors: Array, equations: Array, slots: Array, priors: Array, parity: int
) -> None:
    """Gauss-Seidel on the texels of one colour of a chequerboard. Each takes the (N, 8) `values` that minimise its
    equations, which hold at `start`, plus its priors.

    `priors` has four rows, each for brightness, hue, roughness, metallic and normal: the weights of the step from
    `start`, of the distance from `anchors`, and of the differences between neighbours, and the difference beyond
    which that weight falls. An edge in hue frees all but the normal.
    """
    height, width = slots.shape
    group = (0, 0, 0, 2, 3, 4, 4, 4)
    for y in prange(height):
        matrix, right = np.empty((UNKNOWNS, UNKNOWNS), np.float32), np.empty(UNKNOWNS, np.float32)
        gap, weights = np.empty(UNKNOWNS, np.float32), np.empty(5, np.float32)
        for x in range((y + parity) & 1, width, 2):
            slot = slots[y, x]
            if slot < 0:
                continue
            for i in range(UNKNOWNS):
                for j in range(i + 1):
                    matrix[i, j] = equations[slot, i * (i + 1) // 2 + j]
                matrix[i, i] += priors[0, group[i]] + priors[1, group[i]]
                right[i] = priors[1, group[i]] * (anchors[slot, i] - start[slot, i]) - equations[slot, RIGHT_SIDE + i]
            for dx, dy in ((-1, 0), (1, 0), (0, -1), (0, 1)):
                other = slots[y + dy, x + dx] if 0 <= x + dx < width and 0 <= y + dy < height else -1
                if other < 0:
                    continue
                for i in range(UNKNOWNS):
                    gap[i] = values[other, i] - values[slot, i]
                grey, one = (gap[0] + gap[1] + gap[2]) / np.float32(3), np.float32(1)
                hue = ((gap[0] - grey) ** 2 + (gap[1] - grey) ** 2 + (gap[2] - grey) ** 2) / priors[3, 1] ** 2
                paint = one + hue + (grey / priors[3, 0]) ** 2
                weights[0], weights[1] = priors[2, 0] / np.sqrt(paint), priors[2, 1] / np.sqrt(paint)
                for i in (3, 4):
                    weights[i - 1] = priors[2, i - 1] / np.sqrt(paint + (gap[i] / priors[3, i - 1]) ** 2)
                weights[4] = priors[2, 4] / np.sqrt(one + (gap[5] ** 2 + gap[6] ** 2 + gap[7] ** 2) / priors[3, 4] ** 2)
                shared = (weights[0] - weights[1]) / np.float32(3)
                for i in range(UNKNOWNS):
                    gap[i], weight = values[other, i] - start[slot, i], weights[max(group[i], 1)]
                    matrix[i, i] += weight
                    right[i] += weight * gap[i]
                for i in range(3):
                    right[i] += shared * (gap[0] + gap[1] + gap[2])
                    for j in range(i + 1):
                        matrix[i, j] += shared
            _solve(matrix, right)
            for i in range(UNKNOWNS):
                values[slot, i] = start[slot, i] + right[i]
