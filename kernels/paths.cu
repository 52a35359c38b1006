// The paths of rising rays, and the tomographic operator that they make.
//
// A level is `merged` slabs. In each, from the top down to its start, a path has one segment for each row of cells beside
// it: one on a line, and two in 3D. That in the even row comes first, so that `spread_paths` gives a cell to one thread.
// The segments of ray r begin at starts[r]. `cells` has the flat index of the cell to the left of a segment's middle, and
// `weights` the derivatives of its time by a `field` in that cell and the next: 0 slowness, 1 epsilon or 2 delta.
#include "rising.h"

template <int AXES> INLINE void keep_run(const RayMedium<AXES>& medium, RayRun run, int merged, int field,
                                         const float* origin, const int* starts, int* cells, float* weights) {
    constexpr int ROWS = 1 << (AXES - 1);
    Rising<AXES> rising(medium, run.read(origin, 0), run.read<AXES>(origin, 1), run.read<AXES>(origin, 1 + AXES));
    Lane time = {}, size = {};
    Lateral<AXES> moment = {}, middle;
    for (int z = rising.slabs(medium) - 1; z >= 0; --z) {
        const Lane part = rising.cross(medium, z, field, middle);
        time += part, size += magnitude(part), moment = moment + magnitude(part) * middle;
        if (z % merged) continue;
        const auto mean = by_axis<AXES>([&](int axis) { return moment[axis] / (size * medium.step(axis)); });
        const auto index = medium.within(mean);
        const auto cell = medium.cell(index);
        UNROLL for (int row = 0; row < ROWS; ++row) {
            Lane flat = cell.flat, own = time;
            UNROLL for (int axis = 0; axis < AXES - 1; ++axis) {
                const Lane shifted = whole(index[axis]) + (float)row, beside = shifted - 2.f * whole(0.5f * shifted);
                flat += beside * (float)medium.nx, own *= beside > Lane{} ? cell.share[axis] : 1.f - cell.share[axis];
            }
            float segment[3][LANES];
            store(segment[0], flat);
            store(segment[1], own - own * cell.share[AXES - 1]);
            store(segment[2], own * cell.share[AXES - 1]);
            for (int lane = 0; lane < run.count; ++lane) {
                const Index at = starts[run.first + lane] + z / merged * ROWS + row;
                if (at >= starts[run.first + lane + 1]) continue;
                cells[at] = z / merged * medium.ny * medium.nx + (int)segment[0][lane];
                weights[2 * at] = segment[1][lane], weights[2 * at + 1] = segment[2][lane];
            }
        }
        time = size = Lane{}, moment = {};
    }
}

// The paths of rays that rise from origin[1 + 2 axes][rays], which is z, x and p, to the ground of one `side`.
KERNEL keep_paths(RAY_PARAMETERS, int rays, int side, int merged, int field, const float* origin, const int* starts,
                  int* cells, float* weights) {
    WITH_AXES(for_each_run(rays, [=](RayRun run) {
        keep_run<AXES>(RAY_MEDIUM(side), run, merged, field, origin, starts, cells, weights);
    }))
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
