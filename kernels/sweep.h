// How a sweep through depth is shared among workers.
//
// A job is one frequency of one group of LANES wavefields, which stays in the worker's workspace from
// the top of the model to the bottom. A task is a group and every `chunks`-th frequency. Tasks go to
// workers in a fixed order and no two workers add to one address, so results repeat bit for bit.
// A worker takes one job in each turn. A long sweep is launched a few `turns` at a time, with the same result.
//
//     source, receiver, surface[nw][waves][n]   each sample at its level of the ground; receiver is conjugated (imaging.h)
//     gathers, as input                         see imaging.h
//     gathers, as output                        one copy per chunk, or per worker if stacked; zeroed
//                                               before the launch and summed after it
//     history[workers][fields][nz][n]           wavefields kept for the way back up
//     scratch                                   `work_size` lanes per worker: STEPPER_LINES lines of
//                                               Wave, and those that the kernel asks for with line()
#pragma once
#include "imaging.h"
#include "step.h"

#define JOB_PARAMETERS \
    int passes, const int* plan, const Complex* twiddles, int waves, int chunks, int first_turn, int turns, \
    Lane* scratch, int work_size
#define SWEEP \
    Sweep sweep(MEDIUM, {n, passes, plan, twiddles}, waves, chunks, first_turn, turns, \
                {(Wave*)workspace(scratch, work_size)})

// body(SOURCE), then body(RECEIVER). As a loop, a GPU's instruction cache holds it once.
template <class Body> INLINE void for_each_side(Body body) {
    ROLLED for (int side = SOURCE; side <= RECEIVER; side += RECEIVER - SOURCE) body(side);
}

struct Job {
    int w, group, chunk;
    int count;    // wavefields from the first of this group on
    Index first;  // index of that wavefield among [nw][waves]
};

struct Sweep : Stepper {
    int waves, chunks, groups, first_turn, turns;
    Line lines;

    INLINE Sweep(Medium medium, Transform transform, int waves, int chunks, int first_turn, int turns, Line work)
        : Stepper(medium, transform, work), waves(waves), chunks(chunks), groups((waves + LANES - 1) / LANES),
          first_turn(first_turn), turns(turns), lines(work + STEPPER_LINES * medium.n) {}

    INLINE Line line(int index) const { return lines + index * m.n; }

    template <class Body> INLINE void for_each_job(Body body) const {
        const int jobs = (m.nw + chunks - 1) / chunks;  // of a task, at most
        for (int turn = first_turn; turn < first_turn + turns; ++turn) {
            const int task = worker() + turn / jobs * workers(), group = task / chunks, chunk = task % chunks;
            const int w = chunk + turn % jobs * chunks;
            if (group < groups && w < m.nw)
                body(Job{w, group, chunk, waves - group * LANES, (Index)w * waves + group * LANES});
        }
    }

    // Adds value(x) to the samples of `line` whose stations on `side` lie at level z. Level 0 begins the line.
    template <class Value> INLINE void emit(int side, int z, Line line, Value value) const {
        if (z > m.deepest) return;
        const int* const level = m.ground + (side == RECEIVER) * m.n;
        for_each(m.n, [=](int x) {
            if (z == 0) line[x] = level[x] == 0 ? value(x) : Wave{};
            else if (level[x] == z) line[x] = line[x] + value(x);
        });
    }

    // Its transpose: calls keep(x) for those samples.
    template <class Keep> INLINE void receive(int side, int z, Keep keep) const {
        if (z > m.deepest) return;
        const int* const level = m.ground + (side == RECEIVER) * m.n;
        for_each(m.n, [=](int x) {
            if (level[x] == z) keep(x);
        });
    }

    ROUTINE void read(Job job, const Complex* surface, int side, int z, Line line) const {
        const int n = m.n;
        emit(side, z, line, [=](int x) { return gather(surface + job.first * n + x, n, job.count); });
    }

    ROUTINE void write(Job job, Line line, int side, int z, Complex* surface) const {
        const int n = m.n;
        receive(side, z, [=](int x) { spread(line[x], surface + job.first * n + x, n, job.count); });
    }

    template <class Samples> INLINE void clear(Samples line) const {
        for_each(m.n, [=](int x) { line[x] = Wave{}; });
    }

    INLINE Level history(Lane* all, int fields, int field) const {
        return {(Wave*)all + ((Index)worker() * fields + field) * m.nz * m.n};
    }

    // Extrapolates what add(z, line) puts into each level, and keeps them all. It overwrites line(0).
    template <class Add> INLINE void record(Job job, Level levels, Add add) {
        for (int z = 0; z < m.nz; ++z) {
            const Level level = levels + (Index)z * m.n;
            const Line u = LANES > 1 ? Line{level.samples} : line(0);  // a CPU steps as fast in any memory
            if (z > 0) {
                enter(job.w, z - 1);
                down(LANES > 1 ? u + -m.n : u, u);
            }
            add(z, u);
            if constexpr (LANES == 1) for_each(m.n, [=](int x) { level[x] = u[x]; });
        }
    }

    INLINE void record(Job job, const Complex* surface, int side, Level levels) {
        record(job, levels, [&](int z, Line line) { read(job, surface, side, z, line); });
    }

    // change[worker][level] += the sum over lanes of `sensitivity`.
    INLINE void add_change(float* change, int level, const Lane* sensitivity) const {
        float* const row = change + ((Index)worker() * (m.nz - 1) + level) * m.n;
        for_each(m.n / LANES, [=](int i) {
            add_lane_sums(row + i * LANES, i * LANES, [=](int x) { return sensitivity[x]; });
        });
    }

    INLINE float* output(Job job, Imaging imaging, float* gathers) const {
        return gathers + (imaging.stacked ? worker() : job.chunk * groups + job.group) * imaging.size();
    }

    INLINE const float* input(Job job, Imaging imaging, const float* gathers) const {
        return gathers + (imaging.stacked ? 0 : job.group) * imaging.size();
    }
};
