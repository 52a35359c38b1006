// Whole sweeps through depth: extrapolation, migration, Born modelling, and the tomographic operator.
//
// A job is one frequency of one group of LANES wavefields, which stays in the worker's workspace from
// the top of the model to the bottom. A task is a group and every `chunks`-th frequency. Tasks go to
// workers in a fixed order and no two workers add to one address, so results repeat bit for bit.
//
//     source, receiver, surface[nw][waves][n]   at the top level; receiver is conjugated (imaging.h)
//     volume[nw][waves][nz][n]
//     gathers, as input                         see imaging.h
//     gathers, as output                        one copy per chunk, or per worker if stacked; zeroed
//                                               before the launch and summed after it
//     history[workers][fields][nz][n]           wavefields kept for the way back up
//     scratch                                   `work_size` lanes per worker: STEPPER_LINES lines of
//                                               Wave, and those that the kernel asks for with line()
#include "imaging.h"
#include "step.h"

#define JOB_PARAMETERS int waves, int chunks, Lane* scratch, int work_size, int in_shared
#define SWEEP Sweep sweep(MEDIUM, waves, chunks, (Wave*)workspace(scratch, work_size, in_shared))

struct Job {
    int w, group, chunk;
    int count;    // wavefields from the first of this group on
    Index first;  // index of that wavefield among [nw][waves]
};

struct Sweep : Stepper {
    int waves, chunks, groups;
    Wave* lines;

    INLINE Sweep(Medium medium, int waves, int chunks, Wave* work)
        : Stepper(medium, work), waves(waves), chunks(chunks), groups((waves + LANES - 1) / LANES),
          lines(work + STEPPER_LINES * medium.n) {}

    INLINE Wave* line(int index) const { return lines + index * m.n; }

    template <class Body> INLINE void for_each_job(Body body) const {
        for (int task = worker(); task < groups * chunks; task += workers()) {
            const int group = task / chunks, chunk = task % chunks;
            for (int w = chunk; w < m.nw; w += chunks)
                body(Job{w, group, chunk, waves - group * LANES, (Index)w * waves + group * LANES});
        }
    }

    ROUTINE void read(Job job, const Complex* surface, Wave* line) const {
        const int n = m.n;
        for_each(n, [=](int x) { line[x] = gather(surface + job.first * n + x, n, job.count); });
    }

    ROUTINE void write(Job job, const Wave* line, Complex* surface) const {
        const int n = m.n;
        for_each(n, [=](int x) { spread(line[x], surface + job.first * n + x, n, job.count); });
    }

    INLINE void clear(Wave* line) const {
        for_each(m.n, [=](int x) { line[x] = Wave{}; });
    }

    // Extrapolates a surface wavefield and keeps every level.
    INLINE void record(Job job, const Complex* surface, Wave* levels) {
        read(job, surface, levels);
        for (int z = 0; z + 1 < m.nz; ++z) {
            enter(job.w, z);
            down(levels + (Index)z * m.n, levels + (Index)(z + 1) * m.n);
        }
    }

    INLINE float* output(Job job, Imaging imaging, float* gathers) const {
        return gathers + (imaging.stacked ? worker() : job.chunk * groups + job.group) * imaging.size();
    }

    INLINE const float* input(Job job, Imaging imaging, const float* gathers) const {
        return gathers + (imaging.stacked ? 0 : job.group) * imaging.size();
    }
};

// volume[z] = A_{z-1} ... A_0 surface. Takes one line.
KERNEL extrapolate(MEDIUM_PARAMETERS, JOB_PARAMETERS, const Complex* surface, Complex* volume) {
    SWEEP;
    Wave* const u = sweep.line(0);
    sweep.for_each_job([&](Job job) {
        sweep.read(job, surface, u);
        for (int z = 0; z < nz; ++z) {
            Complex* const level = volume + (job.first * nz + z) * n;
            for_each(n, [=](int x) { spread(u[x], level + x, (Index)nz * n, job.count); });
            if (z + 1 == nz) break;
            sweep.enter(job.w, z);
            sweep.down(u, u);
        }
    });
}

// The transpose of `extrapolate`. Takes one line.
KERNEL extrapolate_up(MEDIUM_PARAMETERS, JOB_PARAMETERS, const Complex* volume, Complex* surface) {
    SWEEP;
    Wave* const u = sweep.line(0);
    sweep.for_each_job([&](Job job) {
        sweep.clear(u);
        for (int z = nz - 1; z >= 0; --z) {
            const Complex* const level = volume + (job.first * nz + z) * n;
            for_each(n, [=](int x) { u[x] = u[x] + gather(level + x, (Index)nz * n, job.count); });
            if (z == 0) break;
            sweep.enter(job.w, z - 1);
            sweep.up(u);
        }
        sweep.write(job, u, surface);
    });
}

// The last level of `extrapolate` alone. Takes one line.
KERNEL redatum(MEDIUM_PARAMETERS, JOB_PARAMETERS, const Complex* surface, Complex* bottom) {
    SWEEP;
    Wave* const u = sweep.line(0);
    sweep.for_each_job([&](Job job) {
        sweep.read(job, surface, u);
        for (int z = 0; z + 1 < nz; ++z) {
            sweep.enter(job.w, z);
            sweep.down(u, u);
        }
        sweep.write(job, u, bottom);
    });
}

// Takes two lines.
KERNEL migrate(MEDIUM_PARAMETERS, JOB_PARAMETERS, int stacked, int lags, const Complex* source,
               const Complex* receiver, float* gathers) {
    SWEEP;
    const Imaging imaging{nz, n, stacked, lags};
    Wave *const s = sweep.line(0), *const r = sweep.line(1);
    sweep.for_each_job([&](Job job) {
        sweep.read(job, source, s);
        sweep.read(job, receiver, r);
        for (int z = 0; z < nz; ++z) {
            imaging.add(sweep.output(job, imaging, gathers), z, s, r);
            if (z + 1 == nz) break;
            sweep.enter(job.w, z);
            sweep.down(s, s);
            sweep.down(r, r);
        }
    });
}

// Born modelling: the transpose of `migrate` in the receiver wavefield. Takes one line and one history.
KERNEL demigrate(MEDIUM_PARAMETERS, JOB_PARAMETERS, int stacked, int lags, const Complex* source,
                 const float* gathers, Lane* history, Complex* receiver) {
    SWEEP;
    const Imaging imaging{nz, n, stacked, lags};
    Wave *const s = (Wave*)history + (Index)worker() * nz * n, *const r = sweep.line(0);
    sweep.for_each_job([&](Job job) {
        sweep.record(job, source, s);
        sweep.clear(r);
        for (int z = nz - 1; z >= 0; --z) {
            imaging.inject<RECEIVER>(sweep.input(job, imaging, gathers), z, s + (Index)z * n, r);
            if (z == 0) break;
            sweep.enter(job.w, z - 1);
            sweep.up(r);
        }
        sweep.write(job, r, receiver);
    });
}

// The change in the gathers for a change[nz-1][n] in slowness. Takes four lines.
KERNEL scatter(MEDIUM_PARAMETERS, JOB_PARAMETERS, int stacked, int lags, const Complex* source,
               const Complex* receiver, const float* change, float* gathers) {
    SWEEP;
    const Imaging imaging{nz, n, stacked, lags};
    Wave *const s = sweep.line(0), *const r = sweep.line(1), *const ds = sweep.line(2), *const dr = sweep.line(3);
    sweep.for_each_job([&](Job job) {
        sweep.read(job, source, s);
        sweep.read(job, receiver, r);
        sweep.clear(ds);
        sweep.clear(dr);
        for (int z = 0; z + 1 < nz; ++z) {
            sweep.enter(job.w, z);
            sweep.scatter(s, change + (Index)z * n, ds);
            sweep.down(s, s);
            sweep.scatter(r, change + (Index)z * n, dr);
            sweep.down(r, r);
            imaging.add(sweep.output(job, imaging, gathers), z + 1, ds, r);
            imaging.add(sweep.output(job, imaging, gathers), z + 1, s, dr);
        }
    });
}

// The transpose of `scatter`, into change[workers][nz-1][n]. Takes three lines and two histories.
KERNEL backproject(MEDIUM_PARAMETERS, JOB_PARAMETERS, int stacked, int lags, const Complex* source,
                   const Complex* receiver, const float* gathers, Lane* history, float* change) {
    SWEEP;
    const Imaging imaging{nz, n, stacked, lags};
    Wave *const s = (Wave*)history + (Index)worker() * 2 * nz * n, *const r = s + (Index)nz * n;
    Wave *const ds = sweep.line(0), *const dr = sweep.line(1);
    Lane* const sensitivity = (Lane*)sweep.line(2);
    sweep.for_each_job([&](Job job) {
        sweep.record(job, source, s);
        sweep.record(job, receiver, r);
        sweep.clear(ds);
        sweep.clear(dr);
        for (int z = nz - 2; z >= 0; --z) {
            const Index above = (Index)z * n, below = above + n;
            sweep.enter(job.w, z);
            for_each(n, [=](int x) { sensitivity[x] = Lane{}; });
            imaging.inject<SOURCE>(sweep.input(job, imaging, gathers), z + 1, r + below, ds);
            sweep.up_scattering(ds, s + above, sensitivity);
            imaging.inject<RECEIVER>(sweep.input(job, imaging, gathers), z + 1, s + below, dr);
            sweep.up_scattering(dr, r + above, sensitivity);
            float* const row = change + (Index)worker() * (nz - 1) * n + above;
            for_each(n / LANES, [=](int i) {
                add_lane_sums(row + i * LANES, i * LANES, [=](int x) { return sensitivity[x]; });
            });
        }
    });
}
