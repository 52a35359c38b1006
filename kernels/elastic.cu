// Elastic finite differences for synthetic data: velocity and stress on a staggered grid,
// eighth order in space and second in time. A worker takes one shot, from `first_step` up to `steps`.
// Lanes run along x.
//
//     medium[6][nz][nx]              lambda + 2 mu, lambda, and mu at the corners, each times (dt / h)^2; the
//                                    sponge; one over density at vx and at vz
//     sources[shots][nx]             weights of an explosion along row `top`
//     wavelet[steps]
//     fields[workers][5][nz][nx]     vx at x + 1/2, vz at z + 1/2, and the stresses xx, zz, xz
//     records[shots][nt][2][nx]      vz and vx along row `top`, every `every` steps from step `lead` on
//
// nx is a multiple of 16. Rows run into each other at their ends, deep in the sponge.
#include "wave.h"

// The derivative midway between at[0] and at[stride].
INLINE Lane staggered(const float* at, int stride) {
    const auto across = [=](int n) { return load(at + n * stride) - load(at - (n - 1) * stride); };
    return (1225.f / 1024) * across(1) - (245.f / 3072) * across(2)
            + (49.f / 5120) * across(3) - (5.f / 7168) * across(4);
}

// Adding and taking away a small number drops the denormals that run ahead of a wavefront, which are slow.
INLINE void advance(float* field, Lane change, Lane sponge) {
    store(field, ((load(field) + change) * sponge + 1e-18f) - 1e-18f);
}

KERNEL elastic_shots(int nz, int nx, int top, int first_step, int steps, int lead, int every, int nt,
                     const float* medium, const float* sources, const float* wavelet, float* fields, float* records) {
    const int cells = nz * nx, inner = (nz - 8) * nx / LANES;
    float *const vx = fields + (Index)worker() * 5 * cells, *const vz = vx + cells;
    float *const xx = vz + cells, *const zz = xx + cells, *const xz = zz + cells;
    const int shot = worker();
    if (first_step == 0) for_each(5 * cells, [=](int i) { vx[i] = 0; });
    for (int step = first_step; step < steps; ++step) {
        for_each(inner, [=](int block) {
            const int i = 4 * nx + block * LANES;
            const Lane sponge = load(medium + 3 * cells + i);
            advance(vx + i, load(medium + 4 * cells + i) * (staggered(xx + i, 1) + staggered(xz + i - nx, nx)),
                    sponge);
            advance(vz + i, load(medium + 5 * cells + i) * (staggered(xz + i - 1, 1) + staggered(zz + i, nx)),
                    sponge);
        });
        if (step >= lead && (step - lead) % every == 0) {
            float* const record = records + ((Index)shot * nt + (step - lead) / every) * 2 * nx;
            for_each(nx, [=](int x) {
                const auto pair = [=](int n) { return vz[(top - n) * nx + x] + vz[(top + n - 1) * nx + x]; };
                record[x] = (1225.f * pair(1) - 245.f * pair(2) + 49.f * pair(3) - 5.f * pair(4)) / 2048;
                record[nx + x] = vx[top * nx + x];
            });
        }
        for_each(inner, [=](int block) {
            const int i = 4 * nx + block * LANES;
            const Lane p = load(medium + i), lambda = load(medium + cells + i);
            const Lane sponge = load(medium + 3 * cells + i);
            const Lane along = staggered(vx + i - 1, 1), down = staggered(vz + i - nx, nx);
            advance(xx + i, p * along + lambda * down, sponge);
            advance(zz + i, lambda * along + p * down, sponge);
            advance(xz + i, load(medium + 2 * cells + i) * (staggered(vx + i, nx) + staggered(vz + i, 1)), sponge);
        });
        for_each(nx, [=](int x) {
            const float push = wavelet[step] * sources[(Index)shot * nx + x];
            xx[top * nx + x] += push;
            zz[top * nx + x] += push;
        });
    }
}
