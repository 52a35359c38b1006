// The two ways to aim the rays of a specular reflection: by its angle on a line, and at its source.
#include "rising.h"

// The medium at the point where a ray begins.
struct Point {
    Lane s, epsilon, b;

    template <int AXES> INLINE Point(const RayMedium<AXES>& medium, Lane z, Lateral<AXES> x) : epsilon{}, b{} {
        auto cell = medium.cell(medium.within(medium.index(x)));
        cell.flat += whole(clamped(z * (1.f / medium.dz) - 1e-3f, 0, medium.nz - 1)) * (float)(medium.ny * medium.nx);
        s = medium.slowness(0, cell).value;
        if (!medium.is_vti) return;
        const auto shape = medium.shape(0, cell);
        epsilon = 0.5f * (shape.a.value - 1.f), b = shape.b.value;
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
constexpr int SNELL = 3;        // iterations for the angle of reflection, on which its slowness depends in a VTI medium
constexpr int AT_ANGLE = 0, AT_OFFSET = 1;

// Specular reflections from given[4][rays]: z, x, dip, and what is wanted. By `aim`, that is the angle of incidence, the
// offset, or the horizontal slowness with which the wave leaves the surface. The last two are found by bisection on
// the angle, where a ray that never arrives is too wide. The wave goes `down` through one medium and `up` through another,
// whose first cell lies at `up_first`.
//
//     found[17][rays]     angle, offset, midpoint, time, cosine, delay; then for the source's leg and the receiver's,
//                         x, time, p and cosine at the ground, and p at the reflector; and last the time again,
//                         extrapolated to any offset that was wanted
KERNEL reflect_rays(RAY_PARAMETERS, const float* up_table, int up_is_vti, int up_nz, int up_nx, float up_x_step,
                    float up_dz, float up_deepest_receiver, float up_first, int rays, int aim, const float* given,
                    float* found) {
    const RayMedium<1> down RAY_MEDIUM(SOURCES);
    const RayMedium<1> up{up_table, up_is_vti, up_nz, 1, up_nx, 0, up_x_step, up_dz, RECEIVERS, up_deepest_receiver};
    for_each_run(rays, [=](RayRun run) {
        const Lane z = run.read(given, 0), wanted = run.read(given, 3), zero = {};
        const Lateral<1> x = run.read<1>(given, 1), up_x{x[0] - up_first};
        const Wave dip = rotation(run.read(given, 2) * 0.159154943092f);
        const Point above(down, z, x), below(up, z, up_x);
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
            const Lane delay = a.re + b.re;
            Rising<1> source(down, z, x, {a.im}), receiver(up, z, up_x, {b.im});
            const int source_slabs = source.slabs(down), receiver_slabs = receiver.slabs(up);
            Lateral<1> middle;
            // The two legs go together, so that each covers the latency of the other.
            for (int level = greatest(source_slabs, receiver_slabs) - 1; level >= 0; --level) {
                if (level < source_slabs) source.cross(down, level, 0, middle);
                if (level < receiver_slabs) receiver.cross(up, level, 0, middle);
            }
            const struct { Lane x, p, time; } s{source.ray.x[0], source.ray.p[0], source.ray.time},
                r{receiver.ray.x[0] + up_first, receiver.ray.p[0], receiver.ray.time};
            const Lane cosine = lower(source.cosine, receiver.cosine);
            if (round > HALVINGS) {
                const Lane offset = r.x - s.x, time = s.time + r.time, missed = aim == AT_OFFSET ? wanted - offset : zero;
                const Lane parts[17] = {angle, offset, 0.5f * (r.x + s.x), time, cosine, delay,
                                        s.x, s.time, s.p, source.cosine, a.im, r.x, r.time, r.p, receiver.cosine, b.im,
                                        time + 0.5f * missed * (r.p - s.p)};
                for (int i = 0; i < 17; ++i) run.write(found, i, parts[i]);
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

constexpr int NEWTON_STEPS = 6;        // towards the source
constexpr float STEEPEST_START = 2.f;  // the tangent of the first ray that is tried

template <int AXES> INLINE Lateral<AXES> no_longer_than(float most, Lateral<AXES> a) {
    return lower(splat(1), most / root(dot(a, a) + 1e-20f)) * a;
}

// Newton's method aims the source's leg, by the tangent of its angle. After a ray that never arrives, it goes half way back.
template <int AXES> INLINE void aim_run(const RayMedium<AXES>& down, const RayMedium<AXES>& up, RayRun run,
                                        const float* given, float* found) {
    const Lane z = run.read(given, 0);
    const auto x = run.read<AXES>(given, 1), slope = run.read<AXES>(given, 1 + AXES);
    const auto wanted = run.read<AXES>(given, 1 + 2 * AXES);
    const Point point(down, z, x);
    const Lane height = higher(down.deepest > 0 ? z - down.ground(wanted) : z, Lane{}) + 1e-3f;
    Lateral<AXES> tangent = no_longer_than(STEEPEST_START, (1.f / height) * (wanted - x)), good{}, p_down, p_up;
    Lane q_down, s_down;
    Rising<AXES> source(down, z, x, good);
    for (int step = 0;; ++step) {
        const Lane t2 = dot(tangent, tangent), c2 = 1.f / (1.f + t2);
        s_down = point.slowness({root(c2), root(t2 * c2)}), q_down = s_down * root(c2), p_down = q_down * tangent;
        source = Rising<AXES>(down, z, x, p_down);
        source.arrive(down);
        if (step == NEWTON_STEPS) break;
        const auto miss = wanted - source.ray.x;
        const Lane across = 1.f / (source.across * q_down + 1e-3f), along = 1.f / (source.along * q_down * c2 + 1e-3f);
        const auto change = across * miss + ((along - across) * dot(tangent, miss) / (t2 + 1e-12f)) * tangent;
        const Lane arrived = source.cosine > Lane{} ? splat(1) : Lane{};
        good = good + arrived * (tangent - good);
        tangent = splat(0.5f) * (good + tangent) + arrived * no_longer_than(1, change);
    }
    const Lane upright = 1.f / root(1.f + dot(slope, slope)), normal = upright * (q_down + dot(slope, p_down));
    Lane s_up = s_down, q_up;
    for (int step = 0; step < (up.is_vti ? SNELL : 1); ++step) {
        const Lane both = upright * (normal + root(higher(s_up * s_up - s_down * s_down + normal * normal, Lane{})));
        q_up = both - q_down, p_up = both * slope - p_down;
        s_up = point.slowness(weighted({q_up, root(dot(p_up, p_up))}, 1.f / root(dot(p_up, p_up) + q_up * q_up + 1e-30f)));
    }
    Rising<AXES> receiver(up, z, x, p_up);
    receiver.cosine = lower(normal, q_up) > Lane{} ? lower(source.cosine, receiver.cosine) : Lane{};
    receiver.arrive(up);
    const Lane parts[4] = {normal / s_down, source.ray.time + receiver.ray.time, receiver.cosine, q_down + q_up};
    const Lateral<AXES> vectors[4] = {source.ray.x, p_down, receiver.ray.x, p_up};
    UNROLL for (int i = 0; i < 4; ++i) run.write(found, i, parts[i]);
    UNROLL for (int i = 0; i < 4 * AXES; ++i) run.write(found, 4 + i, vectors[i / AXES][i % AXES]);
}

// Specular PP reflections from given[1 + 3 axes][rays]: z, x, the reflector's slope, and the source's x.
//
//     found[4 + 4 axes][rays]     the cosine of the angle of incidence, time, cosine, delay; then for the source's leg
//                                 and the receiver's, x at the ground and p at the reflector
KERNEL aim_at_sources(RAY_PARAMETERS, int rays, const float* given, float* found) {
    WITH_AXES(for_each_run(rays, [=](RayRun run) {
        aim_run<AXES>(RAY_MEDIUM(SOURCES), RAY_MEDIUM(RECEIVERS), run, given, found);
    }))
}
