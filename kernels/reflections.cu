// Rays that climb from reflectors to the ground, and the tomographic operator that their paths make. See ray.h.
//
// A path has one segment in every `merged` slabs, from the top down to its start. Those of ray r begin at starts[r].
// `cells` has the flat index of the cell to the left of a segment's middle, and `weights` the derivatives of its time by
// a `field` in that cell and the next. The field is 0 for the slowness, 1 for epsilon and 2 for delta.
#include "ray.h"

struct Rising {
    Ray ray;
    Lane cosine;  // the least so far, of the angle from the vertical; 0 if the ray has ended
    Lane level;   // the depth of its start, and 0 once it has arrived

    INLINE Rising(Rock rock, Lane depth, Lane x, Lane p) : ray{x, p, Lane{}, {}, {}}, cosine(splat(1)), level(depth) {
        if (rock.deepest <= 0) return;
        Lane s, ground;
        rock.slab(0).at(x, s, ground);
        cosine = depth < ground ? Lane{} : cosine;
    }

    INLINE int slabs(Rock rock) const { return least((int)(lane_max(level) / rock.dz) + 1, rock.nz); }

    // Through slab z. Returns the derivative of its time there by the `field`, and gives the x of its `middle`.
    INLINE Lane cross(Rock rock, int z, int field, Lane& middle) {
        const Slab slab = rock.slab(z);
        Lane h = cosine > Lane{} ? clamped(level - z * rock.dz, 0, rock.dz) : Lane{}, q, rates[3] = {};
        if (z * rock.dz < rock.deepest) {
            const Lane free = slab.under_ground(ray, z * rock.dz + h, h);
            level = free < h ? Lane{} : level, h = free;
        }
        const Ray midway = slab.advance(ray, ray, 0.5f * h, q);
        ray = slab.advance(ray, midway, h, q, rates), middle = midway.x;
        const Lane here = q * inverse_root(q * q + midway.p * midway.p + 1e-30f);
        cosine = h > Lane{} ? lower(cosine, here) : cosine;
        const Lane rate = field == 0 ? rates[0] : field == 1 ? rates[1] : rates[2];
        return here > Lane{} ? (rock.anisotropy ? h * rate : h / higher(here, splat(LEAST_COSINE))) : Lane{};
    }
};

// The rock at the point where a ray begins.
struct Point {
    Lane s, epsilon, b;

    INLINE Point(Rock rock, Lane z, Lane x) : epsilon{}, b{} {
        const Lane index = clamped((x - rock.first) * (1.f / rock.step), 0, rock.nx - 1.001f), column = whole(index);
        const Lane cell = whole(clamped(z * (1.f / rock.dz) - 1e-3f, 0, rock.nz - 1)) * (float)rock.nx + column;
        Lane v[8];
        fetch_eight(rock.medium, cell, 4, v);
        s = v[0] + (index - column) * (v[4] - v[0]);
        if (!rock.anisotropy) return;
        fetch_eight(rock.anisotropy, cell, 4, v);
        epsilon = 0.5f * (v[0] + (index - column) * (v[4] - v[0]) - 1.f), b = v[2] + (index - column) * (v[6] - v[2]);
    }

    // The slowness of plane waves. Directions are (cosine, sine) of the angle from the vertical.
    INLINE Lane slowness(Wave direction) const {
        const Lane half = 0.5f + epsilon * direction.im * direction.im, both = direction.re * direction.im;
        return s / root(half + root(half * half - b * both * both));
    }

    // The slowness vector (q, p) of a ray, which is level if the direction points down.
    INLINE static Wave rising(Wave direction, Lane slowness) {
        const Lane level = direction.im < Lane{} ? splat(-1) : splat(1);
        return weighted({higher(direction.re, Lane{}), direction.re < Lane{} ? level : direction.im}, slowness);
    }
};

constexpr float WIDEST = 1.4f;  // radians: the angle of incidence up to which an offset is sought
constexpr int HALVINGS = 7;     // of that range, before the last step interpolates
constexpr int SNELL = 3;        // iterations for the angle of reflection, on which its slowness depends in VTI rock
constexpr int AT_ANGLE = 0, AT_OFFSET = 1;

// Specular reflections from given[4][rays]: z, x, dip, and what is wanted. By `aim`, that is the angle of incidence, the
// offset, or the horizontal slowness with which the wave leaves the surface. The last two are found by bisection on
// the angle, where a ray that never arrives is too wide. The wave goes `down` through one rock and `up` through another.
//
//     found[17][rays]     angle, offset, midpoint, time, cosine, delay; then for the source's leg and the receiver's,
//                         x, time, p and cosine at the ground, and p at the reflector; and last the time again,
//                         extrapolated to any offset that was wanted
KERNEL reflect_rays(int rays, int aim, const float* given, float* found, const float* down_medium, int down_is_vti,
                    const float* down_anisotropy, int down_nz, int down_nx, float down_first, float down_step,
                    float down_dz, float down_deepest, const float* up_medium, int up_is_vti,
                    const float* up_anisotropy, int up_nz, int up_nx, float up_first, float up_step, float up_dz,
                    float up_deepest) {
    const Rock down{down_medium, down_is_vti ? down_anisotropy : nullptr, down_nz, down_nx, down_first, down_step,
                    down_dz, down_deepest};
    const Rock up{up_medium, up_is_vti ? up_anisotropy : nullptr, up_nz, up_nx, up_first, up_step, up_dz, up_deepest};
    for_each_run(rays, [=](int first, int count) {
        const auto row = [=](int i) { return load_some(given + (Index)i * rays + first, count); };
        const Lane z = row(0), x = row(1), wanted = row(3), zero = {};
        const Wave dip = rotation(row(2) * 0.159154943092f);
        const Point above(down, z, x), below(up, z, x);
        Lane angle = aim == AT_ANGLE ? wanted : zero, side = {}, inner = {}, inner_excess = {}, outer_excess = {};
        for (int round = aim == AT_ANGLE ? HALVINGS + 1 : 0;; ++round) {
            const Wave incidence = rotation(angle * 0.159154943092f), incident = dip * Wave{incidence.re, -incidence.im};
            const Lane s_down = above.slowness(incident);
            Wave reflected = dip * incidence;
            Lane s_up;
            for (int i = 0; i < (up_is_vti ? SNELL : 1); ++i) {
                s_up = below.slowness(reflected);
                const Lane sine = clamped(s_down / s_up * incidence.im, -1, 1);
                reflected = dip * Wave{root(1.f - sine * sine), sine};
            }
            const Wave a = Point::rising(incident, s_down), b = Point::rising(reflected, s_up);
            Rising source(down, z, x, a.im), receiver(up, z, x, b.im);
            const int source_slabs = source.slabs(down), receiver_slabs = receiver.slabs(up);
            Lane middle;
            // The two legs go together, so that each covers the latency of the other.
            for (int level = greatest(source_slabs, receiver_slabs) - 1; level >= 0; --level) {
                if (level < source_slabs) source.cross(down, level, 0, middle);
                if (level < receiver_slabs) receiver.cross(up, level, 0, middle);
            }
            const Ray s = source.ray, r = receiver.ray;
            const Lane cosine = lower(source.cosine, receiver.cosine);
            if (round > HALVINGS) {
                const Lane offset = r.x - s.x, time = s.time + r.time, missed = aim == AT_OFFSET ? wanted - offset : zero;
                const Lane parts[17] = {angle, offset, 0.5f * (r.x + s.x), time, cosine, a.re + b.re,
                                        s.x, s.time, s.p, source.cosine, a.im, r.x, r.time, r.p, receiver.cosine, b.im,
                                        time + 0.5f * missed * (r.p - s.p)};
                for (int i = 0; i < 17; ++i) store_some(found + (Index)i * rays + first, parts[i], count);
                return;
            }
            Lane excess = (aim == AT_OFFSET ? r.x - s.x : -s.p) - wanted;
            if (round == 0) {
                side = excess > zero ? splat(-1) : splat(1), inner_excess = excess, outer_excess = side * 1e30f;
            } else {
                excess = cosine > zero ? excess : side * 1e30f;
                const auto is_short = side * excess < zero;
                inner = is_short ? angle : inner, inner_excess = is_short ? excess : inner_excess;
                outer_excess = is_short ? outer_excess : excess;
            }
            const Lane share = magnitude(inner_excess) / (magnitude(inner_excess) + magnitude(outer_excess) + 1e-30f);
            angle = inner + side * (round < HALVINGS ? splat(0.5f) : share) * (WIDEST / (1 << round));
        }
    });
}

// The paths of rays that rise from origin[3][rays]: z, x and p.
KERNEL keep_paths(int rays, int merged, int field, const float* origin, const int* starts, int* cells, float* weights,
                  const float* medium, int is_vti, const float* anisotropy, int nz, int nx, float first, float step,
                  float dz, float deepest) {
    const Rock rock{medium, is_vti ? anisotropy : nullptr, nz, nx, first, step, dz, deepest};
    for_each_run(rays, [=](int ray, int count) {
        const auto row = [=](int i) { return load_some(origin + (Index)i * rays + ray, count); };
        Rising rising(rock, row(0), row(1), row(2));
        Lane time = {}, size = {}, moment = {}, middle;
        for (int z = rising.slabs(rock) - 1; z >= 0; --z) {
            const Lane part = rising.cross(rock, z, field, middle);
            time += part, size += magnitude(part), moment += magnitude(part) * (middle - first);
            if (z % merged) continue;
            const Lane column = clamped(moment / (size * step), 0, nx - 1.001f), left = whole(column);
            float segment[3][LANES];
            store(segment[0], left);
            store(segment[1], time - time * (column - left));
            store(segment[2], time * (column - left));
            for (int lane = 0; lane < count; ++lane) {
                const Index at = starts[ray + lane] + z / merged;
                if (at >= starts[ray + lane + 1]) continue;
                cells[at] = z / merged * nx + (int)segment[0][lane];
                weights[2 * at] = segment[1][lane], weights[2 * at + 1] = segment[2][lane];
            }
            time = size = moment = Lane{};
        }
    });
}

// times[r] = the sum over the segments of ray r of their weights times change[levels][nx].
KERNEL integrate_paths(int rays, const int* starts, const int* cells, const float* weights, const float* change,
                       float* times) {
    for (int batch = worker() * TOGETHER; batch < rays; batch += workers() * TOGETHER)
        for_each(least(TOGETHER, rays - batch), [=](int index) {
            const auto term = [=](Index at) { return two_at(weights + 2 * at) * two_at(change + cells[at]); };
            Index at = starts[batch + index];
            const Index end = starts[batch + index + 1];
            Two even = {}, odd = {};  // two sums, to cover the latency of an addition
            for (; at + 1 < end; at += 2) even = even + term(at), odd = odd + term(at + 1);
            if (at < end) even = even + term(at);
            times[batch + index] = (even + odd)[0] + (even + odd)[1];
        });
}

// The adjoint, into change[workers][levels][nx]. A level belongs to one thread, so the sums repeat bit for bit.
KERNEL spread_paths(int rays, int levels, int nx, const int* starts, const int* cells, const float* weights,
                    const float* times, float* change) {
    float* const own = change + (Index)worker() * levels * nx;
    constexpr int AHEAD = LANES > 1 ? 1 : 8;  // rays whose segments are on their way together
    for (int batch = worker() * TOGETHER; batch < rays; batch += workers() * TOGETHER)
        for (int ray = batch; ray < least(batch + TOGETHER, rays); ray += AHEAD) {
            int start[AHEAD + 1], longest = 0;
            float time[AHEAD];
            UNROLL for (int k = 0; k <= AHEAD; ++k) start[k] = starts[least(ray + k, rays)];
            UNROLL for (int k = 0; k < AHEAD; ++k)
                longest = greatest(longest, start[k + 1] - start[k]), time[k] = times[least(ray + k, rays - 1)];
            for_own(0, longest, [=](int z) {
                const auto reaches = [&](int k) { return AHEAD == 1 || z < start[k + 1] - start[k]; };
                int cell[AHEAD] = {};
                Two weight[AHEAD] = {};
                UNROLL for (int k = 0; k < AHEAD; ++k)
                    if (reaches(k)) cell[k] = cells[(Index)start[k] + z], weight[k] = two_at(weights + 2 * ((Index)start[k] + z));
                UNROLL for (int k = 0; k < AHEAD; ++k)
                    if (reaches(k)) add_pair(own + cell[k], weight[k], time[k]);
            });
        }
}
