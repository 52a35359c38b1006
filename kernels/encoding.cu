// Encoding of traces into surface wavefields, and its adjoint.
//
//     surface[w][wave][x] = sum over traces t of weight(t, x) spectra[w][t] codes[w][wave][shot[t]]
//
// `weight` is a sparse matrix that spreads each trace over the cells round its position. It comes in
// compressed rows (starts, columns, weights): by cell for `encode` and by trace for `decode`, so that
// both only gather. A worker takes whole frequencies; its workspace holds a Wave for each shot, and in `decode` n more.
#include "wave.h"

#define ENCODING_PARAMETERS \
    int nw, int waves, int shots, int traces, int n, const Complex* codes, const int* shot, const int* starts, \
    const int* columns, const float* weights, Lane* scratch, int work_size

KERNEL encode(ENCODING_PARAMETERS, const Complex* spectra, Complex* surface) {
    Wave* const code = (Wave*)workspace(scratch, work_size);
    for (int w = worker(); w < nw; w += workers()) {
        const Complex* const spectrum = spectra + (Index)w * traces;
        for (int wave = 0; wave < waves; wave += LANES) {
            const Index first = (Index)w * waves + wave;
            for_each(shots, [=](int s) { code[s] = gather(codes + first * shots + s, shots, waves - wave); });
            for_each(n, [=](int x) {
                Wave sum = {};
                for (int entry = starts[x]; entry < starts[x + 1]; ++entry) {
                    const int t = columns[entry];
                    sum = sum + scaled(code[shot[t]], weights[entry]) * spectrum[t];
                }
                spread(sum, surface + first * n + x, n, waves - wave);
            });
        }
    }
}

// `spectra` is zeroed before the launch.
KERNEL decode(ENCODING_PARAMETERS, const Complex* surface, Complex* spectra) {
    Wave *const code = (Wave*)workspace(scratch, work_size), *const line = code + shots;
    for (int w = worker(); w < nw; w += workers()) {
        Complex* const spectrum = spectra + (Index)w * traces;
        for (int wave = 0; wave < waves; wave += LANES) {
            const Index first = (Index)w * waves + wave;
            for_each(shots, [=](int s) { code[s] = gather(codes + first * shots + s, shots, waves - wave); });
            for_each(n, [=](int x) { line[x] = gather(surface + first * n + x, n, waves - wave); });
            for_each(traces, [=](int t) {
                Wave sum = {};
                for (int entry = starts[t]; entry < starts[t + 1]; ++entry)
                    sum = sum + scaled(line[columns[entry]], weights[entry]);
                const Wave c = code[shot[t]];
                spectrum[t].re += lane_sum(sum.re * c.re + sum.im * c.im);
                spectrum[t].im += lane_sum(sum.im * c.re - sum.re * c.im);
            });
        }
    }
}
