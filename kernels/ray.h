// The ray tracer: kinematic and dynamic, with depth as the running variable, down for beams and up for reflections.
//
// With the vertical slowness q(x, p) and ' = d/dz, a ray obeys x' = -dq/dp, p' = dq/dx and time' = q + p x'.
// x and p have a part for each lateral axis, and x counts from the first cell. Only `RayMedium::advance` knows q.
// In an isotropic medium q = sqrt(s^2 - p^2), and a ray on a line and its complex paraxial pair (Q, P) obey
//
//     x' = p / q      p' = s s_x / q      time' = s^2 / q
//     Q' = (s^2 P - p s s_x Q) / q^3      P' = p s s_x P / q^3 + ((s_x^2 + s s_xx) / q - (s s_x)^2 / q^3) Q
//
// from Q = 1 and P = i spread. They hold no derivative by depth, so flat contrasts need no smoothing.
// In a VTI medium, q^2 = (s^2 - a p^2) / (1 - b p^2 / s^2) with a = 1 + 2 epsilon and b = 2 (epsilon - delta).
// There Q' = -q_pp P - q_xp Q and P' = q_xp P + q_xx Q, without the second derivatives of a and b / s^2.
// The Gaussian beam round the ray is, at a distance u along its level,
//
//     sqrt(q(0) / q) root exp(i omega (time + p u + M u^2 / 2)),      M = P / Q,  root = Q^(-1/2)
//
// A ray ends where it comes within 9 degrees of the horizontal. Lanes are rays; steps are by the midpoint rule.
//
//     table[1 or 3][nz][ny][nx][4]      of the slab below each level. On a line, ny is 1
//
// A field has four numbers: its value, its derivative by x, that by y (on a line, the second by x), and a spare.
// The first table is s. The spares of its first two levels are the depths of the sources' ground and of the receivers'.
// If `is_vti`, the numbers of a and of b alternate through the other two, so that a line needs only one of them.
#pragma once
#include "lateral.h"

#define RAY_PARAMETERS \
    const float* table, int is_vti, int axes, int nz, int ny, int nx, float y_step, float x_step, float dz, \
    float deepest_source, float deepest_receiver
#define RAY_MEDIUM(side) \
    {table, is_vti, nz, ny, nx, y_step, x_step, dz, side, side == SOURCES ? deepest_source : deepest_receiver}

constexpr int SOURCES = 0, RECEIVERS = 1;
constexpr float LEAST_COSINE = 0.15f;

template <int AXES> struct Ray {
    Lateral<AXES> x, p;
    Lane time;
};

template <int AXES> struct RayStep {
    Ray<AXES> ray;               // at its end
    Lane q, h;                   // the vertical slowness and the height of the step; both 0 if the ray has ended
    Lateral<AXES> slope, pull;   // x' and p'
    Lane reach;                  // x' is this times p
    Lane by_field[3];            // in a VTI medium, the derivatives of q by slowness, epsilon and delta
    Lane stretch, shear, focus;  // of a BEAM: -q_pp, q_xp and q_xx
};

template <int AXES> struct RayMedium {
    const float* table;
    int is_vti, nz, ny, nx;
    float y_step, x_step, dz;
    int side;       // whose ground the rays end on
    float deepest;  // of that ground

    typedef Lateral<AXES> Vector;
    struct Cell { Lane flat; Vector share, inside; };  // with the shares of the next cells, and 0 or 1 for each axis
    struct Field { Lane value; Vector slope; Lane curvature, spare; };
    struct Shape { Field a, b; };

    INLINE int count(int axis) const { return axis == AXES - 1 ? nx : ny; }
    INLINE float step(int axis) const { return axis == AXES - 1 ? x_step : y_step; }
    INLINE Vector index(const Vector& x) const { return by_axis<AXES>([&](int axis) { return x[axis] * (1.f / step(axis)); }); }

    // The nearest index that has a next cell along each axis.
    INLINE Vector within(const Vector& index) const {
        return by_axis<AXES>([&](int axis) { return clamped(index[axis], 0, count(axis) - 1.001f); });
    }

    INLINE Cell cell(const Vector& index) const {
        Cell cell;
        UNROLL for (int axis = 0; axis < AXES; ++axis) {
            const Lane at = clamped(index[axis], 0, count(axis) - 1);
            const Lane low = whole(clamped(index[axis], 0, count(axis) - 2));
            cell.flat = axis ? cell.flat * (float)count(axis) + low : low;
            cell.share.parts[axis] = at - low, cell.inside.parts[axis] = index[axis] == at ? splat(1) : Lane{};
        }
        return cell;
    }

    // Four numbers, interpolated along this AXIS and those after it.
    template <int AXIS> INLINE void interpolate(const float* level, const Cell& cell, Lane* numbers) const {
        Lane ends[8];
        if constexpr (AXIS == AXES - 1) fetch_eight(level, cell.flat, 4, ends);
        else interpolate<AXIS + 1>(level, cell, ends), interpolate<AXIS + 1>(level + 4 * nx, cell, ends + 4);
        UNROLL for (int i = 0; i < 4; ++i) numbers[i] = ends[i] + cell.share[AXIS] * (ends[i + 4] - ends[i]);
    }

    // From numbers that lie `apart`. Beyond the grid, a field keeps its value at the edge.
    INLINE static Field field(const Cell& cell, const Lane* numbers, int apart) {
        const Vector slope = by_axis<AXES>([&](int axis) { return cell.inside[axis] * numbers[apart * (AXES - axis)]; });
        return {numbers[0], slope, cell.inside[0] * numbers[2 * apart], numbers[3 * apart]};
    }

    INLINE Field slowness(int z, const Cell& cell) const {
        Lane numbers[4];
        interpolate<0>(table + (Index)z * ny * nx * 4, cell, numbers);
        return field(cell, numbers, 1);
    }

    INLINE Shape shape(int z, const Cell& cell) const {
        Lane numbers[8] = {};
        UNROLL for (int i = 0; i < AXES; ++i)
            interpolate<0>(table + ((Index)(1 + i) * nz + z) * ny * nx * 4, cell, numbers + 4 * i);
        return {field(cell, numbers, 2), field(cell, numbers + 1, 2)};
    }

    INLINE Lane slowness(int z, const Vector& x) const { return slowness(z, cell(index(x))).value; }
    INLINE Lane ground(const Vector& x) const { return slowness(side, cell(index(x))).spare; }

    // `from`, advanced by h times the rates of the ray `at` in slab z.
    template <bool BEAM = false>
    INLINE RayStep<AXES> advance(int z, const Ray<AXES>& from, const Ray<AXES>& at, Lane h) const {
        const Cell here = cell(index(at.x));
        const Field slow = slowness(z, here);
        const Lane s = slow.value, s_xx = slow.curvature, floor = LEAST_COSINE * LEAST_COSINE * s * s;
        const Vector &p = at.p, &s_x = slow.slope;
        RayStep<AXES> step;
        if (is_vti) {
            const Shape vti = shape(z, here);
            const Lane a = vti.a.value, p2 = dot(p, p), v2 = 1.f / (s * s), b = v2 * vti.b.value;
            const Vector &a_x = vti.a.slope, b_x = v2 * (vti.b.slope - (2.f * b * s) * s_x);
            // f is q^2, and its derivatives are halved.
            const Lane over = 1.f / higher(1.f - b * p2, splat(1e-3f));
            const Lane whole_f = (s * s - a * p2) * over, f = higher(whole_f, floor), q = root(f), r = 1.f / q;
            const Vector f_p = over * ((b * f - a) * p);
            const Vector f_x = over * by_axis<AXES>([&](int i) { return s * s_x[i] + 0.5f * p2 * (b_x[i] * f - a_x[i]); });
            const Vector slope = -r * f_p, pull = r * f_x;
            if constexpr (BEAM) {
                const Lane f_pp = (b * f - a + 4.f * b * p[0] * f_p[0]) * over;
                const Lane f_xp = p[0] * (b_x[0] * f - a_x[0] + 2.f * b * f_x[0] + b_x[0] * p[0] * f_p[0]) * over;
                const Lane f_xx = (s_x[0] * s_x[0] + s * s_xx + 2.f * b_x[0] * p2 * f_x[0]) * over;
                step.stretch = (slope[0] * slope[0] - f_pp) * r, step.shear = (f_xp + slope[0] * pull[0]) * r;
                step.focus = (f_xx - pull[0] * pull[0]) * r;
            }
            step.q = whole_f > floor ? q : Lane{}, step.h = whole_f > floor ? h : Lane{};
            step.slope = slope, step.pull = pull, step.reach = (a - b * f) * over * r;
            step.by_field[0] = s * (1.f - f * b * p2 * v2) * over * r;
            step.by_field[1] = p2 * over * r * (f * v2 - 1.f), step.by_field[2] = -(p2 * over * r) * f * v2;
            step.ray = {from.x + step.h * slope, from.p + step.h * pull, from.time + step.h * (q + dot(p, slope))};
            return step;
        }
        const Lane q2 = s * s - dot(p, p), q = root(higher(q2, floor)), r = 1.f / q;
        const Vector pull = r * (s * s_x), slope = r * p;
        if constexpr (BEAM) {
            step.stretch = s * s * r * r * r, step.shear = slope[0] * pull[0] * r;
            step.focus = (s_x[0] * s_x[0] + s * s_xx - pull[0] * pull[0]) * r;
        }
        step.q = q2 > floor ? q : Lane{}, step.h = q2 > floor ? h : Lane{};
        step.slope = slope, step.pull = pull, step.reach = r;
        step.by_field[0] = step.by_field[1] = step.by_field[2] = Lane{};
        step.ray = {from.x + step.h * slope, from.p + step.h * pull, from.time + step.h * s * s * r};
        return step;
    }
};
