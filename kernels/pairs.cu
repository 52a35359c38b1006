// Sweeps in which many receiver wavefields share a source wavefield, as offset classes share a plane wave.
//
//     gathers[z][part][panel][x] = sum over the pairs of that panel of S_wave(z, x) R_pair(z, x)
//
// A job extrapolates its group of sources once, and keeps every level. The group's pairs are packed
// into bundles of LANES with no regard to panels, so that any choice of pairs fills the lanes. A run
// is the part of a bundle that belongs to one panel.
//
//     receiver[nw][pairs][n]                    conjugated
//     bundle_starts[groups + 1]                 the bundles of each group
//     members[bundles][LANES]                   the pair in each lane, or -1
//     run_starts[bundles + 1], run_panel[runs]  the runs of each bundle
//     routes[runs][2][LANES]                    from the bundle's lanes to the sources', and back
//     gathers, as output                        one copy per worker
#include "sweep.h"

#define PAIR_PARAMETERS \
    int pairs, int panels, const int* bundle_starts, const int* members, const int* run_starts, \
    const int* run_panel, const int* routes
#define PAIRING const Pairing pairing{nz, n, parts, pairs, panels, bundle_starts, members, run_starts, run_panel, routes}

struct Pairing {
    int nz, n, parts, pairs, panels;
    const int *bundle_starts, *members, *run_starts, *run_panel, *routes;

    template <class Body> INLINE void for_each_bundle(Job job, Body body) const {
        for (int bundle = bundle_starts[job.group]; bundle < bundle_starts[job.group + 1]; ++bundle) body(bundle);
    }

    ROUTINE void read(const Sweep& sweep, Job job, int bundle, const Complex* receiver, int z, Line line) const {
        const int n = this->n, *const member = members + bundle * LANES;
        const Complex* const from = receiver + (Index)job.w * pairs * n;
        sweep.emit(RECEIVER, z, line, [=](int x) {
            Complex values[LANES] = {};
            for (int lane = 0; lane < LANES && member[lane] >= 0; ++lane)
                values[lane] = from[(Index)member[lane] * n + x];
            return gather(values, 1, LANES);
        });
    }

    ROUTINE void write(const Sweep& sweep, Job job, int bundle, Line line, int z, Complex* receiver) const {
        const int n = this->n, *const member = members + bundle * LANES;
        Complex* const to = receiver + (Index)job.w * pairs * n;
        sweep.receive(RECEIVER, z, [=](int x) {
            Complex values[LANES];
            spread(line[x], values, 1, LANES);
            for (int lane = 0; lane < LANES && member[lane] >= 0; ++lane)
                to[(Index)member[lane] * n + x] = values[lane];
        });
    }

    // Adds the bundle's image at level z to this worker's copy of the gathers.
    ROUTINE void add(float* gathers, int bundle, int z, Level source, Line receiver) const {
        const Index apart = (Index)panels * n;
        for (int run = run_starts[bundle]; run < run_starts[bundle + 1]; ++run) {
            float* const row = in_device_memory(gathers) + ((Index)worker() * nz + z) * parts * apart + run_panel[run] * n;
            const Route route(routes + 2 * run * LANES);
            const auto image = [=](int x) { return source[x] * routed(route, receiver[x]); };
            if (parts == 2) for_each(n / LANES, [=](int i) { add_lane_sums<2>(row + i * LANES, apart, i * LANES, image); });
            else for_each(n / LANES, [=](int i) { add_lane_sums<1>(row + i * LANES, apart, i * LANES, image); });
        }
    }

    // line += the derivative of <gathers, the bundle's image> by the wavefield on SIDE, given the `other` one.
    template <int SIDE, class Samples>
    ROUTINE void inject(const float* gathers, int bundle, int z, Level other, Samples line) const {
        const Index apart = (Index)panels * n;
        for (int run = run_starts[bundle]; run < run_starts[bundle + 1]; ++run) {
            const float* const row = in_device_memory(gathers) + z * parts * apart + run_panel[run] * n;
            const Route route(routes + (2 * run + (SIDE == RECEIVER)) * LANES);
            if (parts == 2)
                for_each(n, [=](int x) { line[x] = plus_weighted<2>(line[x], routed(route, other[x]), row + x, apart); });
            else
                for_each(n, [=](int x) { line[x] = plus_weighted<1>(line[x], routed(route, other[x]), row + x, apart); });
        }
    }

private:
    static INLINE Wave routed(Route route, Wave value) { return {route(value.re), route(value.im)}; }
};

// Takes one line and one history.
WIDE_KERNEL(512)
migrate_pairs(MEDIUM_PARAMETERS, JOB_PARAMETERS, PAIR_PARAMETERS, const Complex* source, const Complex* receiver,
              Lane* history, float* gathers) {
    SWEEP;
    PAIRING;
    const Level s = sweep.history(history, 1, 0);
    const Line r = sweep.line(0);
    sweep.for_each_job([&](Job job) {
        sweep.record(job, source, SOURCE, s);
        pairing.for_each_bundle(job, [&](int bundle) {
            for (int z = 0; z < nz; ++z) {
                pairing.read(sweep, job, bundle, receiver, z, r);
                pairing.add(gathers, bundle, z, s + (Index)z * n, r);
                if (z + 1 == nz) break;
                sweep.enter(job.w, z);
                sweep.down(r, r);
            }
        });
    });
}

// The transpose of `migrate_pairs` in the receiver wavefields. Takes one line and one history.
WIDE_KERNEL(512)
demigrate_pairs(MEDIUM_PARAMETERS, JOB_PARAMETERS, PAIR_PARAMETERS, const Complex* source, const float* gathers,
                Lane* history, Complex* receiver) {
    SWEEP;
    PAIRING;
    const Level s = sweep.history(history, 1, 0);
    const Line r = sweep.line(0);
    sweep.for_each_job([&](Job job) {
        sweep.record(job, source, SOURCE, s);
        pairing.for_each_bundle(job, [&](int bundle) {
            sweep.clear(r);
            for (int z = nz - 1; z >= 0; --z) {
                pairing.inject<RECEIVER>(gathers, bundle, z, s + (Index)z * n, r);
                pairing.write(sweep, job, bundle, r, z, receiver);
                if (z == 0) break;
                sweep.enter(job.w, z - 1);
                sweep.up(r);
            }
        });
    });
}

// The change in the gathers for a change[nz-1][n] in slowness. Takes two lines and two histories.
WIDE_KERNEL(384)
scatter_pairs(MEDIUM_PARAMETERS, JOB_PARAMETERS, PAIR_PARAMETERS, const Complex* source, const Complex* receiver,
              const float* change, Lane* history, float* gathers) {
    SWEEP;
    PAIRING;
    const Level s = sweep.history(history, 2, 0), ds = sweep.history(history, 2, 1);
    const Line r = sweep.line(0), dr = sweep.line(1);
    sweep.for_each_job([&](Job job) {
        sweep.record(job, source, SOURCE, s);
        sweep.clear(dr);
        for (int z = 0; z + 1 < nz; ++z) {
            const Index above = (Index)z * n;
            sweep.enter(job.w, z);
            sweep.scatter(s + above, change + above, dr);
            for_each(n, [=](int x) { (ds + above + n)[x] = dr[x]; });
        }
        pairing.for_each_bundle(job, [&](int bundle) {
            pairing.read(sweep, job, bundle, receiver, 0, r);
            sweep.clear(dr);
            for (int z = 0; z + 1 < nz; ++z) {
                const Index above = (Index)z * n, below = above + n;
                sweep.enter(job.w, z);
                sweep.scatter(r, change + above, dr);
                sweep.down(r, r);
                pairing.read(sweep, job, bundle, receiver, z + 1, r);
                pairing.add(gathers, bundle, z + 1, ds + below, r);
                pairing.add(gathers, bundle, z + 1, s + below, dr);
            }
        });
    });
}

// The transpose of `scatter_pairs`, into change[workers][nz-1][n]. Takes two lines and three histories.
WIDE_KERNEL(384)
backproject_pairs(MEDIUM_PARAMETERS, JOB_PARAMETERS, PAIR_PARAMETERS, const Complex* source, const Complex* receiver,
                  const float* gathers, Lane* history, float* change) {
    SWEEP;
    PAIRING;
    const Level s = sweep.history(history, 3, 0), r = sweep.history(history, 3, 1);
    const Level injected = sweep.history(history, 3, 2);
    const Line rising = sweep.line(0);
    Lane* const sensitivity = (Lane*)sweep.line(1).samples;
    sweep.for_each_job([&](Job job) {
        sweep.record(job, source, SOURCE, s);
        for (int z = 1; z < nz; ++z) sweep.clear(injected + (Index)z * n);
        // Each bundle rises through its own wavefield. Last, what they gave the sources rises through theirs.
        const int end = bundle_starts[job.group + 1];
        for (int bundle = bundle_starts[job.group]; bundle <= end; ++bundle) {
            if (bundle < end)
                sweep.record(job, r, [&](int z, Line line) { pairing.read(sweep, job, bundle, receiver, z, line); });
            sweep.clear(rising);
            for (int z = nz - 2; z >= 0; --z) {
                const Index above = (Index)z * n, below = above + n;
                sweep.enter(job.w, z);
                for_each(n, [=](int x) { sensitivity[x] = Lane{}; });
                if (bundle < end) {
                    pairing.inject<SOURCE>(gathers, bundle, z + 1, r + below, injected + below);
                    pairing.inject<RECEIVER>(gathers, bundle, z + 1, s + below, rising);
                } else {
                    for_each(n, [=](int x) { rising[x] = rising[x] + (injected + below)[x]; });
                }
                sweep.up_scattering(rising, (bundle < end ? r : s) + above, sensitivity);
                sweep.add_change(change, z, sensitivity);
            }
        }
    });
}
