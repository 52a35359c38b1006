// Kinematic and dynamic ray tracing, with depth as the running variable.
//
// With q = sqrt(s^2 - p^2) and ' = d/dz, a ray and its complex paraxial pair (Q, P) obey
//
//     x' = p / q      p' = s s_x / q      time' = s^2 / q
//     Q' = (s^2 P - p s s_x Q) / q^3      P' = p s s_x P / q^3 + ((s_x^2 + s s_xx) / q - (s s_x)^2 / q^3) Q
//
// from Q = 1 and P = i spread. They hold no derivative by depth, so flat contrasts need no smoothing.
// The Gaussian beam round the ray is, at a distance u along its level,
//
//     sqrt(q(0) / q) root exp(i omega (time + p u + M u^2 / 2)),      M = P / Q,  root = Q^(-1/2)
//
// A ray ends where it comes within 9 degrees of the horizontal. Lanes are rays; steps are by the midpoint rule.
//
//     medium[nz][nx][4]                      s, s_x, s_xx and 0 in the slab below each level
//     table[stations][rays][rows][8]         x, time, p, q, M, root, at the first nz of the rows
//     position[stations][rays][rows]         x again; left alone below the end of the ray
#include "wave.h"

constexpr float LEAST_COSINE = 0.15f;

struct Ray {
    Lane x, p, time;
    Wave Q, P;
};

struct Slab {
    const float* medium;
    int nx;
    float first, step;

    // Gives `from` advanced by h times the rates at `at`; and q there, or 0 if the ray has ended.
    INLINE Ray advance(Ray from, Ray at, Lane h, Lane& vertical) const {
        const Lane wanted = (at.x - first) * (1.f / step), index = clamped(wanted, 0, nx - 1);
        const Lane cell = whole(clamped(index, 0, nx - 2)), share = index - cell;
        const Lane inside = wanted == index ? splat(1) : Lane{};
        Lane v[8];
        fetch_eight(medium, cell, 4, v);
        const Lane s = v[0] + share * (v[4] - v[0]), s_x = inside * (v[1] + share * (v[5] - v[1]));
        const Lane s_xx = inside * (v[2] + share * (v[6] - v[2]));
        const Lane q2 = s * s - at.p * at.p, floor = LEAST_COSINE * LEAST_COSINE * s * s;
        const Lane q = root(q2 > floor ? q2 : floor), r = 1.f / q, pull = s * s_x * r, slope = at.p * r;
        const Lane stretch = s * s * r * r * r, shear = slope * pull * r;
        const Lane focus = (s_x * s_x + s * s_xx - pull * pull) * r;
        vertical = q2 > floor ? q : Lane{};
        h = q2 > floor ? h : Lane{};
        return {from.x + h * slope, from.p + h * pull, from.time + h * s * s * r,
                from.Q + weighted(at.P, h * stretch) - weighted(at.Q, h * shear),
                from.P + weighted(at.P, h * shear) + weighted(at.Q, h * focus)};
    }
};

KERNEL trace_rays(int stations, int rays, int nz, int rows, int nx, float first, float step, float dz, float spread,
                  const float* station_x, const float* ray_parameters, const float* medium, float* table,
                  float* position) {
    for (int station = worker(); station < stations; station += workers())
        for_each((rays + LANES - 1) / LANES, [=](int group) {
            const int count = least(LANES, rays - group * LANES);
            float p[LANES] = {};
            for (int lane = 0; lane < count; ++lane) p[lane] = ray_parameters[group * LANES + lane];
            Ray ray = {splat(station_x[station]), load(p), Lane{}, {splat(1), Lane{}}, {Lane{}, splat(spread)}};
            Wave half_power = ray.Q;
            Lane h = splat(dz), q;
            for (int z = 0; z < nz; ++z) {
                const Slab slab{medium + (Index)z * nx * 4, nx, first, step};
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
