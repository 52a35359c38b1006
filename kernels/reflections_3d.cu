// Reflections in 3D: the rays of ray.h with x and p as pairs and no paraxial part, and their paths as in reflections.cu.
//
//     medium[fields][nz][ny][nx][4]      a field in the slab below each level, its derivatives by y and by x, and a spare
//
// The fields are s and, if `is_vti`, a and b. The spares of the first two levels of s are the depths of the sources' ground
// and of the receivers', at most `deepest`. Rays end there. Positions count from the first cell.
// A path has two segments in each level, one in each of the rows beside it. That in the even row comes first, so that
// `spread_paths` gives a cell to one thread.
#include "ray.h"

#define VOLUME_PARAMETERS \
    const float* medium, int is_vti, int nz, int ny, int nx, float y_step, float x_step, float dz, float deepest
#define VOLUME const Volume volume{medium, is_vti, nz, ny, nx, y_step, x_step, dz, deepest}

constexpr int SOURCES = 0, RECEIVERS = 1;
constexpr int NEWTON_STEPS = 6;        // towards the source
constexpr int REFLECTION_STEPS = 3;    // for the direction of the receiver's leg, on which its slowness depends in VTI rock
constexpr float STEEPEST_START = 2.f;  // the tangent of the first ray that is tried

struct Lateral { Lane y, x; };
INLINE Lateral operator+(Lateral a, Lateral b) { return {a.y + b.y, a.x + b.x}; }
INLINE Lateral operator-(Lateral a, Lateral b) { return {a.y - b.y, a.x - b.x}; }
INLINE Lateral operator*(Lane a, Lateral b) { return {a * b.y, a * b.x}; }
INLINE Lane dot(Lateral a, Lateral b) { return a.y * b.y + a.x * b.x; }
INLINE Lateral no_longer_than(float most, Lateral a) { return lower(splat(1), most / root(dot(a, a) + 1e-20f)) * a; }

struct Volume {
    const float* medium;
    int is_vti, nz, ny, nx;
    float y_step, x_step, dz, deepest;

    struct Value { Lane value; Lateral slope; };

    // Of a ray for each metre that it rises: its place moves by `reach` times p. q is 0 if it has ended.
    struct Rates { Lane q, reach, by_field; Lateral pull; };

    INLINE Lateral index(Lateral at) const {
        return {clamped(at.y * (1.f / y_step), 0, ny - 1.001f), clamped(at.x * (1.f / x_step), 0, nx - 1.001f)};
    }

    // The four numbers of a field at a place.
    INLINE void interpolate(int field, Lane level, Lateral place, Lane* v) const {
        const Lateral at = index(place), cell{whole(at.y), whole(at.x)}, share = at - cell;
        const float* const table = medium + (Index)field * nz * ny * nx * 4;
        Lane near[8], far[8];
        fetch_eight(table, (level * (float)ny + cell.y) * (float)nx + cell.x, 4, near);
        fetch_eight(table, (level * (float)ny + cell.y + 1.f) * (float)nx + cell.x, 4, far);
        UNROLL for (int i = 0; i < 4; ++i) {
            const Lane a = near[i] + share.x * (near[i + 4] - near[i]), b = far[i] + share.x * (far[i + 4] - far[i]);
            v[i] = a + share.y * (b - a);
        }
    }

    INLINE Lane ground(int side, Lateral place) const {
        Lane v[4] = {};
        if (deepest > 0) interpolate(0, splat(side), place, v);
        return v[3];
    }

    INLINE Value read(int field, Lane level, Lateral place) const {
        Lane v[4];
        interpolate(field, level, place, v);
        return {v[0], {place.y == clamped(place.y, 0, (ny - 1) * y_step) ? v[1] : Lane{},
                       place.x == clamped(place.x, 0, (nx - 1) * x_step) ? v[2] : Lane{}}};
    }

    INLINE Rates rates(int level, Lateral place, Lateral p, int field) const {
        const Value slowness = read(0, splat(level), place);
        const Lane s = slowness.value, p2 = dot(p, p), floor = LEAST_COSINE * LEAST_COSINE * s * s;
        if (!is_vti) {
            const Lane f = s * s - p2, r = 1.f / root(higher(f, floor));
            return {f > floor ? f * r : Lane{}, r, s * r, (s * r) * slowness.slope};
        }
        const Value a = read(1, splat(level), place), shape = read(2, splat(level), place);
        const Lane v2 = 1.f / (s * s), b = v2 * shape.value, over = 1.f / higher(1.f - b * p2, splat(1e-3f));
        const Lane whole_f = (s * s - a.value * p2) * over, f = higher(whole_f, floor), q = root(f), r = over / q;
        const Lateral b_slope = v2 * (shape.slope - (2.f * b * s) * slowness.slope);
        const Lane by_field = field == 0 ? s * (1.f - f * b * p2 * v2) : p2 * (field == 1 ? f * v2 - 1.f : -f * v2);
        return {whole_f > floor ? q : Lane{}, (a.value - b * f) * r, by_field * r,
                r * (s * slowness.slope + (0.5f * p2) * (f * b_slope - a.slope))};
    }

    INLINE int slabs(Lane depth) const { return least((int)(lane_max(depth) / dz) + 1, nz); }
};

struct Climbing {
    Lateral place, p;
    int side;
    Lane depth, time, cosine;  // the depth of its start, or 0 once it has arrived; and the least cosine so far, or 0 if it has ended
    Lane across, along;        // the derivatives of its place by p, across p and along it, as in flat isotropic layers

    INLINE Climbing(const Volume& volume, int side, Lane depth, Lateral place, Lateral p)
        : place(place), p(p), side(side), depth(depth), time{},
          cosine(depth < volume.ground(side, place) ? Lane{} : splat(1)), across{}, along{} {}

    // Through slab z. Returns the derivative of its time there by the `field`, and gives the place of its `middle`.
    INLINE Lane cross(const Volume& volume, int z, int field, Lateral& middle) {
        Lane thickness = cosine > Lane{} ? clamped(depth - z * volume.dz, 0, volume.dz) : Lane{};
        Volume::Rates rates = volume.rates(z, place, p, field);
        if (z * volume.dz < volume.deepest) {
            const Lane there = volume.ground(side, place + (thickness * rates.reach) * p);
            const Lane free = free_rise(z * volume.dz + thickness, thickness, volume.ground(side, place), there);
            depth = free < thickness ? Lane{} : depth, thickness = free;
        }
        const Lane half = rates.q > Lane{} ? 0.5f * thickness : Lane{};
        const Lateral midway = p + half * rates.pull;
        middle = place + (half * rates.reach) * p;
        rates = volume.rates(z, middle, midway, field);
        const Lane h = rates.q > Lane{} ? thickness : Lane{}, p2 = dot(midway, midway);
        const Lane here = rates.q / root(rates.q * rates.q + p2 + 1e-30f);
        place = place + (h * rates.reach) * midway, p = p + h * rates.pull, time += h * (rates.q + rates.reach * p2);
        across += h * rates.reach, along += h * rates.reach / (here * here + 1e-6f);
        cosine = thickness > Lane{} ? lower(cosine, here) : cosine;
        return h * rates.by_field;
    }

    INLINE void arrive(const Volume& volume) {
        Lateral middle;
        for (int z = volume.slabs(depth) - 1; z >= 0; --z) cross(volume, z, 0, middle);
    }
};

// Specular reflections from given[7][rays]: z, y and x; the reflector's slopes by y and x; and the source's y and x.
// Newton's method aims the source's leg, by the tangent of its angle. After a ray that never arrives, it goes half way back.
//
//     found[12][rays]     the cosine of the angle of incidence, time, cosine, delay; then for the source's leg and the
//                         receiver's, y and x at the ground, and p at the reflector
KERNEL reflect_rays_3d(VOLUME_PARAMETERS, int rays, const float* given, float* found) {
    VOLUME;
    for_each_run(rays, [=](int first, int count) {
        const auto row = [=](int i) { return load_some(given + (Index)i * rays + first, count); };
        const Lane z = row(0), level = whole(clamped(z * (1.f / dz) - 1e-3f, 0, nz - 1));
        const Lateral place{row(1), row(2)}, wanted{row(5), row(6)};
        const Lane s = volume.read(0, level, place).value;
        const Lane epsilon = is_vti ? 0.5f * (volume.read(1, level, place).value - 1.f) : Lane{};
        const Lane b = is_vti ? volume.read(2, level, place).value : Lane{};
        const auto slowness = [=](Lane sine2) {
            const Lane half = 0.5f + epsilon * sine2;
            return s / root(half + root(half * half - b * sine2 * (1.f - sine2)));
        };
        const Lane height = higher(z - volume.ground(SOURCES, wanted), Lane{}) + 1e-3f;
        Lateral tangent = no_longer_than(STEEPEST_START, (1.f / height) * (wanted - place)), good{}, p_down;
        Lane q_down, s_down;
        Climbing source(volume, SOURCES, z, place, good);
        for (int step = 0;; ++step) {
            const Lane t2 = dot(tangent, tangent), c2 = 1.f / (1.f + t2);
            s_down = slowness(t2 * c2), q_down = s_down * root(c2), p_down = q_down * tangent;
            source = Climbing(volume, SOURCES, z, place, p_down);
            source.arrive(volume);
            if (step == NEWTON_STEPS) break;
            const Lateral miss = wanted - source.place;
            const Lane across = 1.f / (source.across * q_down + 1e-3f), along = 1.f / (source.along * q_down * c2 + 1e-3f);
            const Lateral change = across * miss + ((along - across) * dot(tangent, miss) / (t2 + 1e-12f)) * tangent;
            const Lane arrived = source.cosine > Lane{} ? splat(1) : Lane{};
            good = good + arrived * (tangent - good);
            tangent = splat(0.5f) * (good + tangent) + arrived * no_longer_than(1, change);
        }
        const Lateral slope{row(3), row(4)};
        const Lane upright = 1.f / root(1.f + dot(slope, slope)), normal = upright * (q_down + dot(slope, p_down));
        Lane s_up = s_down, q_up;
        Lateral p_up;
        for (int step = 0; step < (is_vti ? REFLECTION_STEPS : 1); ++step) {
            const Lane both = upright * (normal + root(higher(s_up * s_up - s_down * s_down + normal * normal, Lane{})));
            q_up = both - q_down, p_up = both * slope - p_down;
            s_up = slowness(dot(p_up, p_up) / (dot(p_up, p_up) + q_up * q_up + 1e-30f));
        }
        Climbing receiver(volume, RECEIVERS, z, place, p_up);
        receiver.cosine = lower(normal, q_up) > Lane{} ? lower(source.cosine, receiver.cosine) : Lane{};
        receiver.arrive(volume);
        const Lane parts[12] = {normal / s_down, source.time + receiver.time, receiver.cosine, q_down + q_up,
                                source.place.y, source.place.x, p_down.y, p_down.x,
                                receiver.place.y, receiver.place.x, p_up.y, p_up.x};
        UNROLL for (int i = 0; i < 12; ++i) store_some(found + (Index)i * rays + first, parts[i], count);
    });
}

// The paths of rays that rise from origin[5][rays]: z, y, x, and p along y and x. They end on the ground of one `side`.
KERNEL keep_paths_3d(VOLUME_PARAMETERS, int rays, int side, int merged, int field, const float* origin,
                     const int* starts, int* cells, float* weights) {
    VOLUME;
    for_each_run(rays, [=](int ray, int count) {
        const auto row = [=](int i) { return load_some(origin + (Index)i * rays + ray, count); };
        Climbing rising(volume, side, row(0), {row(1), row(2)}, {row(3), row(4)});
        Lane time = {}, size = {};
        Lateral moment{}, middle;
        for (int z = volume.slabs(rising.depth) - 1; z >= 0; --z) {
            const Lane part = rising.cross(volume, z, field, middle);
            time += part, size += magnitude(part), moment = moment + magnitude(part) * middle;
            if (z % merged) continue;
            const Lateral at = volume.index((1.f / (size + 1e-30f)) * moment);
            float segment[3][LANES];
            store(segment[0], at.y), store(segment[1], at.x), store(segment[2], time);
            for (int lane = 0; lane < count; ++lane) {
                const Index both = starts[ray + lane] + z / merged * 2;
                if (both >= starts[ray + lane + 1]) continue;
                const int y = (int)segment[0][lane], x = (int)segment[1][lane];
                const float far = segment[0][lane] - y, right = segment[1][lane] - x;
                for (int beside = 0; beside < 2; ++beside) {
                    const Index own = both + (y + beside) % 2;
                    const float share = segment[2][lane] * (beside ? far : 1 - far);
                    cells[own] = (z / merged * ny + y + beside) * nx + x;
                    weights[2 * own] = share * (1 - right), weights[2 * own + 1] = share * right;
                }
            }
            time = size = Lane{}, moment = Lateral{};
        }
    });
}
