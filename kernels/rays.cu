// Fans of rays from stations, for Gaussian beams. ray.h has the equations.
//
//     table[stations][rays][rows][8]         x, time, p, q, M, root, at the first nz of the rows
//     position[stations][rays][rows]         x again; left alone above the start and below the end of the ray
//
// A fan starts at its station's depth. Its ray parameters are the slopes that its waves have along the ground, after
// vertical statics: p + (q - s) times the ground's slope.
#include "ray.h"

KERNEL trace_rays(int stations, int rays, int nz, int rows, int nx, float first, float step, float dz, float spread,
                  const float* station_x, const float* station_z, const float* station_slope,
                  const float* ray_parameters, const float* medium, int is_vti, const float* anisotropy, float* table,
                  float* position) {
    const Rock rock{medium, is_vti ? anisotropy : nullptr, nz, nx, first, step, dz, 0};
    for (int station = worker(); station < stations; station += workers())
        for_each((rays + LANES - 1) / LANES, [=](int group) {
            const int count = least(LANES, rays - group * LANES);
            float p[LANES] = {};
            for (int lane = 0; lane < count; ++lane) p[lane] = ray_parameters[group * LANES + lane];
            Ray ray = {splat(station_x[station]), load(p), Lane{}, {splat(1), Lane{}}, {Lane{}, splat(spread)}};
            Wave half_power = ray.Q;
            Lane h = splat(dz), q;
            const int below = least((int)(station_z[station] / dz + 0.999f), nz);
            if (below > 0 || station_slope[station] != 0) {
                const Slab slab = rock.slab(greatest(below - 1, 0));
                const float slope = station_slope[station], norm = 1 + slope * slope;
                Lane s, ground;
                slab.at(ray.x, s, ground);
                const Lane along = ray.p + s * slope;
                ray.p = (along - slope * root(higher(norm * s * s - along * along, Lane{}))) * (1.f / norm);
                const Lane part = splat(below * dz - station_z[station]);
                ray = slab.advance(ray, slab.advance(ray, ray, 0.5f * part, q), part, q);
                h = q > Lane{} ? (norm * s * s > along * along ? h : Lane{}) : Lane{};
            }
            for (int z = below; z < nz; ++z) {
                const Slab slab = rock.slab(z);
                const Ray midway = slab.advance(ray, ray, 0.5f * h, q);
                h = q > Lane{} ? h : Lane{};
                const Wave w = inverse(ray.Q), m = ray.P * w;
                // Newton's method from the level above stays on the right branch through caustics.
                UNROLL for (int i = 0; i < 3; ++i) half_power = scaled(half_power + w * inverse(half_power), 0.5f);
                const Lane parts[9] = {ray.x, ray.time, ray.p, q, m.re, m.im, half_power.re, half_power.im, h};
                float values[9][LANES];
                UNROLL for (int i = 0; i < 9; ++i) store(values[i], parts[i]);
                for (int lane = 0; lane < count; ++lane) {
                    if (values[8][lane] == 0) continue;
                    const Index at = ((Index)station * rays + group * LANES + lane) * rows + z;
                    UNROLL for (int i = 0; i < 8; ++i) table[8 * at + i] = values[i][lane];
                    position[at] = values[0][lane];
                }
                ray = slab.advance(ray, midway, h, q);
                h = q > Lane{} ? h : Lane{};
            }
        });
}
