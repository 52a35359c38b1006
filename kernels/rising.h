// Rays that rise from reflectors to the ground. ray.h has the equations.
#pragma once
#include "ray.h"

template <int AXES> struct Rising {
    typedef const RayMedium<AXES>& Medium;
    Ray<AXES> ray;
    Lane cosine;         // the least so far, of the angle from the vertical; 0 if the ray has ended
    Lane depth;          // that of its start, and 0 once it has arrived
    Lane across, along;  // the derivatives of x by p, across p and along it, as in flat isotropic layers

    INLINE Rising(Medium medium, Lane depth, Lateral<AXES> x, Lateral<AXES> p)
        : ray{x, p, Lane{}}, cosine(splat(1)), depth(depth), across{}, along{} {
        if (medium.deepest > 0) cosine = depth < medium.ground(x) ? Lane{} : cosine;
    }

    INLINE int slabs(Medium medium) const { return least((int)(lane_max(depth) / medium.dz) + 1, medium.nz); }

    // How much of the lowest `h` metres of slab z it can rise before it meets the ground.
    INLINE Lane under_ground(Medium medium, int z, Lane h, Lane reach) const {
        const Lane here = medium.ground(ray.x), there = medium.ground(ray.x + reach * (h * ray.p));
        const Lane room = higher(z * medium.dz + h - here, Lane{}), closing = h + there - here;
        return room < closing ? h * room / closing : (room > Lane{} ? h : Lane{});
    }

    // Through slab z. Returns the derivative of its time there by the `field`, and gives the x of its `middle`.
    INLINE Lane cross(Medium medium, int z, int field, Lateral<AXES>& middle) {
        Lane h = cosine > Lane{} ? clamped(depth - z * medium.dz, 0, medium.dz) : Lane{};
        const RayStep<AXES> start = medium.advance(z, ray, ray, h);
        if (z * medium.dz < medium.deepest) {
            const Lane free = under_ground(medium, z, h, start.reach);
            depth = free < h ? Lane{} : depth, h = free;
        }
        const Lane half = start.q > Lane{} ? 0.5f * h : Lane{};
        const Ray<AXES> midway{ray.x + half * start.slope, ray.p + half * start.pull, ray.time};
        const RayStep<AXES> step = medium.advance(z, ray, midway, h);
        ray = step.ray, middle = midway.x;
        const Lane here = step.q * inverse_root(step.q * step.q + dot(midway.p, midway.p) + 1e-30f);
        cosine = h > Lane{} ? lower(cosine, here) : cosine;
        across += step.h * step.reach, along += step.h * step.reach / (here * here + 1e-6f);
        const Lane rate = field == 0 ? step.by_field[0] : field == 1 ? step.by_field[1] : step.by_field[2];
        return here > Lane{} ? (medium.is_vti ? h * rate : h / higher(here, splat(LEAST_COSINE))) : Lane{};
    }

    INLINE void arrive(Medium medium) {
        Lateral<AXES> middle;
        for (int z = slabs(medium) - 1; z >= 0; --z) cross(medium, z, 0, middle);
    }
};

constexpr int TOGETHER = 128;  // rays that a worker takes at a time

// Up to LANES neighbouring rays, in arrays of [rows][rays].
struct RayRun {
    int rays, first, count;

    INLINE Lane read(const float* from, int row) const {
        float values[LANES] = {};
        for (int lane = 0; lane < count; ++lane) values[lane] = from[(Index)row * rays + first + lane];
        return load(values);
    }

    template <int AXES> INLINE Lateral<AXES> read(const float* from, int row) const {
        return by_axis<AXES>([&](int axis) { return read(from, row + axis); });
    }

    INLINE void write(float* to, int row, Lane value) const {
        float values[LANES];
        store(values, value);
        for (int lane = 0; lane < count; ++lane) to[(Index)row * rays + first + lane] = values[lane];
    }
};

template <class Body> INLINE void for_each_run(int rays, Body body) {
    for (int batch = worker() * TOGETHER; batch < rays; batch += workers() * TOGETHER)
        for_each((least(TOGETHER, rays - batch) + LANES - 1) / LANES, [=](int run) {
            body(RayRun{rays, batch + run * LANES, least(LANES, rays - batch - run * LANES)});
        });
}
