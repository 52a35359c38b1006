// The ray tracer: kinematic and dynamic, with depth as the running variable, down for beams and up for reflections.
//
// With the vertical slowness q(x, p) and ' = d/dz, a ray obeys x' = -dq/dp, p' = dq/dx and time' = q + p x'.
// Only `Slab::advance` knows q, and in 3D, where x and p are pairs, `Volume::rates` of reflections_3d.cu.
// Here q = sqrt(s^2 - p^2), and the ray and its complex paraxial pair (Q, P) obey
//
//     x' = p / q      p' = s s_x / q      time' = s^2 / q
//     Q' = (s^2 P - p s s_x Q) / q^3      P' = p s s_x P / q^3 + ((s_x^2 + s s_xx) / q - (s s_x)^2 / q^3) Q
//
// from Q = 1 and P = i spread. They hold no derivative by depth, so flat contrasts need no smoothing.
// In VTI rock, q^2 = (s^2 - a p^2) / (1 - b p^2 / s^2) with a = 1 + 2 epsilon and b = 2 (epsilon - delta). There
// Q' = -q_pp P - q_xp Q and P' = q_xp P + q_xx Q, in which the second derivatives of a and b / s^2 are left out.
// The Gaussian beam round the ray is, at a distance u along its level,
//
//     sqrt(q(0) / q) root exp(i omega (time + p u + M u^2 / 2)),      M = P / Q,  root = Q^(-1/2)
//
// A ray ends where it comes within 9 degrees of the horizontal. Lanes are rays; steps are by the midpoint rule.
//
//     medium[nz][nx][4]                      s, s_x and s_xx in the slab below each level, and the depth of the ground
//     anisotropy[nz][nx][4]                  a, a_x, b and b_x, if `is_vti`
#pragma once
#include "wave.h"

constexpr float LEAST_COSINE = 0.15f;

struct Ray {
    Lane x, p, time;
    Wave Q, P;
};

// How much of the next `h` metres a ray at `depth` can rise, under ground that goes from `here` to `there`.
INLINE Lane free_rise(Lane depth, Lane h, Lane here, Lane there) {
    const Lane room = higher(depth - here, Lane{}), closing = h + there - here;
    return room < closing ? h * room / closing : (room > Lane{} ? h : Lane{});
}

struct Slab {
    const float* medium;
    int nx;
    float first, step;
    const float* anisotropy;  // or null

    // The slowness and the depth of the ground.
    INLINE void at(Lane x, Lane& slowness, Lane& ground) const {
        const Lane index = clamped((x - first) * (1.f / step), 0, nx - 1), cell = whole(clamped(index, 0, nx - 2));
        Lane v[8];
        fetch_eight(medium, cell, 4, v);
        slowness = v[0] + (index - cell) * (v[4] - v[0]), ground = v[3] + (index - cell) * (v[7] - v[3]);
    }

    // How much of the next `h` metres a ray at `depth` can rise before it meets the ground.
    INLINE Lane under_ground(Ray ray, Lane depth, Lane h) const {
        Lane s, here, there;
        at(ray.x, s, here);
        at(ray.x + h * ray.p * inverse_root(higher(s * s - ray.p * ray.p, LEAST_COSINE * LEAST_COSINE * s * s)), s, there);
        return free_rise(depth, h, here, there);
    }

    // Gives `from` advanced by h times the rates at `at`; and q there, or 0 if the ray has ended.
    // In VTI rock, `rates` gets the derivatives of q by the three fields.
    INLINE Ray advance(Ray from, Ray at, Lane h, Lane& vertical, Lane* rates = nullptr) const {
        const Lane wanted = (at.x - first) * (1.f / step), index = clamped(wanted, 0, nx - 1);
        const Lane cell = whole(clamped(index, 0, nx - 2)), share = index - cell;
        const Lane inside = wanted == index ? splat(1) : Lane{};
        Lane v[8];
        fetch_eight(medium, cell, 4, v);
        const Lane s = v[0] + share * (v[4] - v[0]), s_x = inside * (v[1] + share * (v[5] - v[1]));
        const Lane s_xx = inside * (v[2] + share * (v[6] - v[2]));
        if (anisotropy) {
            fetch_eight(anisotropy, cell, 4, v);
            const Lane a = v[0] + share * (v[4] - v[0]), a_x = inside * (v[1] + share * (v[5] - v[1]));
            const Lane p = at.p, p2 = p * p, v2 = 1.f / (s * s), b = v2 * (v[2] + share * (v[6] - v[2]));
            const Lane b_x = v2 * (inside * (v[3] + share * (v[7] - v[3])) - 2.f * b * s * s_x);
            // f is q^2, and its derivatives are halved.
            const Lane over = 1.f / higher(1.f - b * p2, splat(1e-3f)), floor = LEAST_COSINE * LEAST_COSINE * s * s;
            const Lane whole_f = (s * s - a * p2) * over, f = higher(whole_f, floor), q = root(f), r = 1.f / q;
            const Lane f_p = p * (b * f - a) * over, f_x = (s * s_x + 0.5f * p2 * (b_x * f - a_x)) * over;
            const Lane f_pp = (b * f - a + 4.f * b * p * f_p) * over;
            const Lane f_xp = p * (b_x * f - a_x + 2.f * b * f_x + b_x * p * f_p) * over;
            const Lane f_xx = (s_x * s_x + s * s_xx + 2.f * b_x * p2 * f_x) * over;
            const Lane slope = -f_p * r, pull = f_x * r, stretch = (slope * slope - f_pp) * r;
            const Lane shear = (f_xp + slope * pull) * r, focus = (f_xx - pull * pull) * r;
            vertical = whole_f > floor ? q : Lane{};
            h = whole_f > floor ? h : Lane{};
            if (rates) {
                const Lane both = p2 * over * r;
                rates[0] = s * (1.f - f * b * p2 * v2) * over * r, rates[1] = both * (f * v2 - 1.f), rates[2] = -both * f * v2;
            }
            return {from.x + h * slope, from.p + h * pull, from.time + h * (q + p * slope),
                    from.Q + weighted(at.P, h * stretch) - weighted(at.Q, h * shear),
                    from.P + weighted(at.P, h * shear) + weighted(at.Q, h * focus)};
        }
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

struct Rock {
    const float *medium, *anisotropy;  // the second is null in isotropic rock
    int nz, nx;
    float first, step, dz, deepest;  // x of the first column, the size of a cell, and the depth of the lowest ground

    INLINE Slab slab(int level) const {
        const Index row = (Index)level * nx * 4;
        return {medium + row, nx, first, step, anisotropy ? anisotropy + row : nullptr};
    }
};

constexpr int TOGETHER = 128;  // rays that a worker takes at a time

// Calls body(first, count) for runs of up to LANES rays.
template <class Body> INLINE void for_each_run(int rays, Body body) {
    for (int batch = worker() * TOGETHER; batch < rays; batch += workers() * TOGETHER)
        for_each((least(TOGETHER, rays - batch) + LANES - 1) / LANES, [=](int run) {
            body(batch + run * LANES, least(LANES, rays - batch - run * LANES));
        });
}

INLINE Lane load_some(const float* from, int count) {
    float values[LANES] = {};
    for (int lane = 0; lane < count; ++lane) values[lane] = from[lane];
    return load(values);
}

INLINE void store_some(float* to, Lane value, int count) {
    float values[LANES];
    store(values, value);
    for (int lane = 0; lane < count; ++lane) to[lane] = values[lane];
}
