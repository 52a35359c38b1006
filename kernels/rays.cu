// The ray tracer: kinematic and dynamic, with depth as the running variable, down for beams and up for reflections.
//
// With the vertical slowness q(x, p) and ' = d/dz, a ray obeys x' = -dq/dp, p' = dq/dx and time' = q + p x'.
// Only `Slab::advance` knows q, so another law of velocity changes nothing else; in 3D, x and p become pairs.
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
//     table[stations][rays][rows][8]         x, time, p, q, M, root, at the first nz of the rows
//     position[stations][rays][rows]         x again; left alone above the start and below the end of the ray
//
// A fan starts at its station's depth. Its ray parameters are the slopes that its waves have along the ground, after
// vertical statics: p + (q - s) times the ground's slope.
//
// Rays that climb from a reflector keep their paths, which make the tomographic operator. Ray r has one segment in
// each slab from the top down to its start, at path[starts[r] + slab]: the flat index of the cell to the left of
// its middle, and the derivatives of its time by a `field` in that cell and the next. The field is 0 for the slowness,
// which in isotropic rock makes their sum its length, 1 for epsilon and 2 for delta.
//
//     origin[3][rays]                        z, x, p
//     ends[4][rays]                          x, time and p at the ground; the least cosine on the way, 0 if it ended
#include "wave.h"

constexpr float LEAST_COSINE = 0.15f;
constexpr int TOGETHER = 128;  // rays that a worker takes at a time

struct Ray {
    Lane x, p, time;
    Wave Q, P;
};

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
        const Lane room = higher(depth - here, Lane{}), closing = h + there - here;
        return room < closing ? h * room / closing : (room > Lane{} ? h : Lane{});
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

#define SLAB(level, first) \
    Slab{medium + (Index)(level) * nx * 4, nx, first, step, is_vti ? anisotropy + (Index)(level) * nx * 4 : nullptr}

KERNEL trace_rays(int stations, int rays, int nz, int rows, int nx, float first, float step, float dz, float spread,
                  const float* station_x, const float* station_z, const float* station_slope,
                  const float* ray_parameters, const float* medium, int is_vti, const float* anisotropy, float* table,
                  float* position) {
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
                const Slab slab = SLAB(greatest(below - 1, 0), first);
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
                const Slab slab = SLAB(z, first);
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

KERNEL climb_rays(int rays, int nz, int nx, float step, float dz, float deepest, int keep, int field,
                  const float* medium, int is_vti, const float* anisotropy, const float* origin, const int* starts,
                  float* ends, float* path) {
    for (int batch = worker() * TOGETHER; batch < rays; batch += workers() * TOGETHER)
        for_each((least(TOGETHER, rays - batch) + LANES - 1) / LANES, [=](int group) {
            const int first = batch + group * LANES, count = least(LANES, rays - first);
            float given[3][LANES] = {};
            int slabs = 0;
            for (int lane = 0; lane < count; ++lane) {
                UNROLL for (int i = 0; i < 3; ++i) given[i][lane] = origin[(Index)i * rays + first + lane];
                slabs = greatest(slabs, least((int)(given[0][lane] / dz) + 1, nz));
            }
            const Lane depth = load(given[0]);
            Ray ray = {load(given[1]), load(given[2]), Lane{}, {}, {}};
            Lane cosine = splat(1), level = depth, q;  // `level` becomes 0 when the ray arrives
            if (deepest > 0) {
                Lane s, ground;
                SLAB(0, 0.f).at(ray.x, s, ground);
                cosine = depth < ground ? Lane{} : cosine;
            }
            for (int z = slabs - 1; z >= 0; --z) {
                const Slab slab = SLAB(z, 0.f);
                Lane h = cosine > Lane{} ? clamped(level - z * dz, 0, dz) : Lane{};
                if (z * dz < deepest) {
                    const Lane free = slab.under_ground(ray, z * dz + h, h);
                    level = free < h ? Lane{} : level, h = free;
                }
                const Ray midway = slab.advance(ray, ray, 0.5f * h, q);
                Lane rates[3] = {};
                ray = slab.advance(ray, midway, h, q, rates);
                const Lane here = q * inverse_root(q * q + midway.p * midway.p + 1e-30f);
                cosine = h > Lane{} ? lower(cosine, here) : cosine;
                if (!keep) continue;
                const Lane column = clamped(midway.x * (1.f / step), 0, nx - 1.001f), left = whole(column);
                const Lane rate = field == 0 ? rates[0] : field == 1 ? rates[1] : rates[2];
                const Lane time = here > Lane{} ? (is_vti ? h * rate : h / higher(here, splat(LEAST_COSINE))) : Lane{};
                float segment[3][LANES];
                store(segment[0], left + (float)(z * nx));
                store(segment[1], time - time * (column - left));
                store(segment[2], time * (column - left));
                for (int lane = 0; lane < count; ++lane) {
                    const Index at = starts[first + lane] + z;
                    if (at >= starts[first + lane + 1]) continue;
                    UNROLL for (int i = 0; i < 3; ++i) path[3 * at + i] = segment[i][lane];
                }
            }
            const Lane parts[4] = {ray.x, ray.time, ray.p, cosine};
            float values[4][LANES];
            UNROLL for (int i = 0; i < 4; ++i) store(values[i], parts[i]);
            for (int lane = 0; lane < count; ++lane)
                UNROLL for (int i = 0; i < 4; ++i) ends[(Index)i * rays + first + lane] = values[i][lane];
        });
}

// times[r] = the sum over the segments of ray r of their derivatives times change[nz][nx].
KERNEL integrate_paths(int rays, const int* starts, const float* path, const float* change, float* times) {
    for (int batch = worker() * TOGETHER; batch < rays; batch += workers() * TOGETHER)
        for_each(least(TOGETHER, rays - batch), [=](int index) {
            const int ray = batch + index;
            const float* const end = path + 3 * (Index)starts[ray + 1];
            float left = 0, right = 0;
            for (const float* segment = path + 3 * (Index)starts[ray]; segment < end; segment += 3) {
                const float* const cell = change + (Index)segment[0];
                left += segment[1] * cell[0], right += segment[2] * cell[1];
            }
            times[ray] = left + right;
        });
}

// The adjoint, into change[workers][nz][nx]. A slab belongs to one thread, so the sums repeat bit for bit.
KERNEL spread_paths(int rays, int nz, int nx, const int* starts, const float* path, const float* times, float* change) {
    float* const own = change + (Index)worker() * nz * nx;
    for (int ray = worker(); ray < rays; ray += workers()) {
        const float* const segments = path + 3 * (Index)starts[ray];
        const float time = times[ray];
        for_own(0, starts[ray + 1] - starts[ray], [=](int z) {
            add_pair(own + (Index)segments[3 * z], segments + 3 * z + 1, time);
        });
    }
}
