// Fans of rays from stations, for Gaussian beams. ray.h has the equations.
//
//     origin[3][stations]                    the x and z of each station, and the slope of its ground
//     fans[stations][rays][rows][8]          x, time, p, q, M, root, at the first nz of the rows
//     position[stations][rays][rows]         x again; left alone above the start and below the end of the ray
//
// A fan starts at its station's depth. Its ray parameters are the slopes that its waves have along the ground, after
// vertical statics: p + (q - s) times the ground's slope.
#include "rising.h"

struct BeamRay {
    Ray<1> ray;
    Wave Q, P;

    // Advanced by h times the rates of `at` in slab z. Gives the `q` of `at`, which is 0 if the ray has ended.
    INLINE BeamRay advanced(const RayMedium<1>& medium, int z, BeamRay at, Lane h, Lane& q) const {
        const RayStep<1> step = medium.advance<true>(z, ray, at.ray, h);
        q = step.q;
        return {step.ray, Q + weighted(at.P, step.h * step.stretch) - weighted(at.Q, step.h * step.shear),
                P + weighted(at.P, step.h * step.shear) + weighted(at.Q, step.h * step.focus)};
    }
};

KERNEL trace_rays(RAY_PARAMETERS, int stations, int rays, int rows, float spread, const float* origin,
                  const float* ray_parameters, float* fans, float* position) {
    const RayMedium<1> medium RAY_MEDIUM(SOURCES);
    for (int station = worker(); station < stations; station += workers())
        for_each((rays + LANES - 1) / LANES, [=](int group) {
            const int count = least(LANES, rays - group * LANES);
            const float depth = origin[stations + station], *const slopes = origin + 2 * stations;
            const Lane p = RayRun{rays, group * LANES, count}.read(ray_parameters, 0);
            BeamRay beam = {{{splat(origin[station])}, {p}, Lane{}}, {splat(1), Lane{}}, {Lane{}, splat(spread)}};
            Wave half_power = beam.Q;
            Lane h = splat(dz), q;
            const int below = least((int)(depth / dz + 0.999f), nz);
            if (below > 0 || slopes[station] != 0) {
                const int z = greatest(below - 1, 0);
                const float slope = slopes[station], norm = 1 + slope * slope;
                const Lane s = medium.slowness(z, beam.ray.x), along = beam.ray.p[0] + s * slope;
                beam.ray.p = {(along - slope * root(higher(norm * s * s - along * along, Lane{}))) * (1.f / norm)};
                const Lane part = splat(below * dz - depth);
                beam = beam.advanced(medium, z, beam.advanced(medium, z, beam, 0.5f * part, q), part, q);
                h = q > Lane{} ? (norm * s * s > along * along ? h : Lane{}) : Lane{};
            }
            for (int z = below; z < nz; ++z) {
                const BeamRay midway = beam.advanced(medium, z, beam, 0.5f * h, q);
                h = q > Lane{} ? h : Lane{};
                const Wave w = inverse(beam.Q), m = beam.P * w;
                // Newton's method from the level above stays on the right branch through caustics.
                UNROLL for (int i = 0; i < 3; ++i) half_power = scaled(half_power + w * inverse(half_power), 0.5f);
                const Ray<1> ray = beam.ray;
                const Lane parts[9] = {ray.x[0], ray.time, ray.p[0], q, m.re, m.im, half_power.re, half_power.im, h};
                float values[9][LANES];
                UNROLL for (int i = 0; i < 9; ++i) store(values[i], parts[i]);
                for (int lane = 0; lane < count; ++lane) {
                    if (values[8][lane] == 0) continue;
                    const Index at = ((Index)station * rays + group * LANES + lane) * rows + z;
                    UNROLL for (int i = 0; i < 8; ++i) fans[8 * at + i] = values[i][lane];
                    position[at] = values[0][lane];
                }
                beam = beam.advanced(medium, z, midway, h, q);
                h = q > Lane{} ? h : Lane{};
            }
        });
}
