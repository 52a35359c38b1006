// Whole sweeps through depth: extrapolation, migration, Born modelling, and the tomographic operator.
//
// sweep.h describes the arrays; a volume is [nw][waves][nz][n].
#include "sweep.h"

#define IMAGING const Imaging imaging{nz, n, parts, stacked, lags, (float*)sweep.sum.samples}

// volume[z] = A_{z-1} ... A_0 surface, for sources at the top. It holds only the levels from `first` on. Takes one line.
WIDE_KERNEL(512)
extrapolate(MEDIUM_PARAMETERS, JOB_PARAMETERS, int first, const Complex* surface, Complex* volume) {
    SWEEP;
    const Line u = sweep.line(0);
    sweep.for_each_job([&](Job job) {
        for (int z = 0; z < nz; ++z) {
            sweep.read(job, surface, SOURCE, z, u);
            const Index levels = nz - first, level = (job.first * levels + z - first) * n;
            if (z >= first) for_each(n, [=](int x) { spread(u[x], volume + level + x, levels * n, job.count); });
            if (z + 1 == nz) break;
            sweep.enter(job.w, z);
            sweep.down(u, u);
        }
    });
}

// The transpose of `extrapolate`. Takes one line.
WIDE_KERNEL(512)
extrapolate_up(MEDIUM_PARAMETERS, JOB_PARAMETERS, const Complex* volume, Complex* surface) {
    SWEEP;
    const Line u = sweep.line(0);
    sweep.for_each_job([&](Job job) {
        sweep.clear(u);
        for (int z = nz - 1; z >= 0; --z) {
            const Complex* const level = volume + (job.first * nz + z) * n;
            for_each(n, [=](int x) { u[x] = u[x] + gather(level + x, (Index)nz * n, job.count); });
            sweep.write(job, u, SOURCE, z, surface);
            if (z == 0) break;
            sweep.enter(job.w, z - 1);
            sweep.up(u);
        }
    });
}

// Takes two lines.
WIDE_KERNEL(512)
migrate(MEDIUM_PARAMETERS, JOB_PARAMETERS, int stacked, int lags, const Complex* source, const Complex* receiver,
        float* gathers) {
    SWEEP;
    IMAGING;
    const Line s = sweep.line(0), r = sweep.line(1);
    sweep.for_each_job([&](Job job) {
        for (int z = 0; z < nz; ++z) {
            sweep.read(job, source, SOURCE, z, s);
            sweep.read(job, receiver, RECEIVER, z, r);
            imaging.add(sweep.output(job, imaging, gathers), z, s, r);
            if (z + 1 == nz) break;
            sweep.enter(job.w, z);
            for_each_side([&](int side) {
                const Line u = side == SOURCE ? s : r;
                sweep.down(u, u);
            });
        }
    });
}

// Born modelling: the transpose of `migrate` in the receiver wavefield. Takes one line and one history.
WIDE_KERNEL(512)
demigrate(MEDIUM_PARAMETERS, JOB_PARAMETERS, int stacked, int lags, const Complex* source, const float* gathers,
          Lane* history, Complex* receiver) {
    SWEEP;
    IMAGING;
    const Level s = sweep.history(history, 1, 0);
    const Line r = sweep.line(0);
    sweep.for_each_job([&](Job job) {
        sweep.record(job, source, SOURCE, s);
        sweep.clear(r);
        for (int z = nz - 1; z >= 0; --z) {
            imaging.inject<RECEIVER>(sweep.input(job, imaging, gathers), z, s + (Index)z * n, r);
            sweep.write(job, r, RECEIVER, z, receiver);
            if (z == 0) break;
            sweep.enter(job.w, z - 1);
            sweep.up(r);
        }
    });
}

// The change in the gathers for a change[nz-1][n] in slowness. Takes four lines.
WIDE_KERNEL(384)
scatter(MEDIUM_PARAMETERS, JOB_PARAMETERS, int stacked, int lags, const Complex* source, const Complex* receiver,
        const float* change, float* gathers) {
    SWEEP;
    IMAGING;
    const Line s = sweep.line(0), r = sweep.line(1), ds = sweep.line(2), dr = sweep.line(3);
    sweep.for_each_job([&](Job job) {
        sweep.read(job, source, SOURCE, 0, s);
        sweep.read(job, receiver, RECEIVER, 0, r);
        sweep.clear(ds);
        sweep.clear(dr);
        for (int z = 0; z + 1 < nz; ++z) {
            sweep.enter(job.w, z);
            for_each_side([&](int side) {
                const Line u = side == SOURCE ? s : r;
                sweep.scatter(u, change + (Index)z * n, side == SOURCE ? ds : dr);
                sweep.down(u, u);
                sweep.read(job, side == SOURCE ? source : receiver, side, z + 1, u);
            });
            for_each_side([&](int side) {
                imaging.add(sweep.output(job, imaging, gathers), z + 1, side == SOURCE ? ds : s, side == SOURCE ? r : dr);
            });
        }
    });
}

// The transpose of `scatter`, into change[workers][nz-1][n]. Takes three lines and two histories.
WIDE_KERNEL(384)
backproject(MEDIUM_PARAMETERS, JOB_PARAMETERS, int stacked, int lags, const Complex* source, const Complex* receiver,
            const float* gathers, Lane* history, float* change) {
    SWEEP;
    IMAGING;
    const Level s = sweep.history(history, 2, 0), r = sweep.history(history, 2, 1);
    const Line ds = sweep.line(0), dr = sweep.line(1);
    Lane* const sensitivity = (Lane*)sweep.line(2).samples;
    sweep.for_each_job([&](Job job) {
        for_each_side([&](int side) { sweep.record(job, side == SOURCE ? source : receiver, side, side == SOURCE ? s : r); });
        sweep.clear(ds);
        sweep.clear(dr);
        for (int z = nz - 2; z >= 0; --z) {
            const Index above = (Index)z * n, below = above + n;
            sweep.enter(job.w, z);
            for_each(n, [=](int x) { sensitivity[x] = Lane{}; });
            imaging.inject<SOURCE>(sweep.input(job, imaging, gathers), z + 1, r + below, ds);
            imaging.inject<RECEIVER>(sweep.input(job, imaging, gathers), z + 1, s + below, dr);
            for_each_side([&](int side) {
                sweep.up_scattering(side == SOURCE ? ds : dr, (side == SOURCE ? s : r) + above, sensitivity);
            });
            sweep.add_change(change, z, sensitivity);
        }
    });
}
