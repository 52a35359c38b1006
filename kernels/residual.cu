// Residual migration of angle gathers in the wavenumber domain (Biondi, appendix A).
//
// For a velocity error delta-rho, an event of dip a at aperture angle g moves along its normal. With
// tan a = kx / kz, that is a phase of delta-rho * z * shift(kz, kx, g):
//
//     MIGRATION   shift = kz / (cos^2 a - sin^2 g)                          (A-1, A-4)
//     MOVEOUT     shift = kz sin^2 g / (cos^2 a (cos^2 a - sin^2 g))        (A-8): the above less its value at g = 0
//
// Both are singular where dip plus aperture reaches 90 degrees, so they are tapered to zero as
// cos^2 a - sin^2 g falls from `full` to `none`. The differential operator multiplies by
// i * amount * shift, the finite one by exp(i * amount * shift). Negating `amount` gives the adjoint.
//
//     spectrum[angles][nkz][nkx], changed in place;  sines[angles], of g;  kz[nkz];
//     kx[nkx], readable up to a multiple of LANES
#include "wave.h"

constexpr int MIGRATION = 0, MOVEOUT = 1;

KERNEL residual_migration(int angles, int nkz, int nkx, const float* sines, const float* kz, const float* kx, int kind,
                          int finite, float amount, float none, float full, Complex* spectrum) {
    for (int row = worker(); row < angles * nkz; row += workers()) {
        const float sine = sines[row / nkz], k = kz[row % nkz];
        Complex* const line = spectrum + (Index)row * nkx;
        for_each((nkx + LANES - 1) / LANES, [=](int i) {
            const int first = i * LANES;
            const Lane zero = {}, one = splat(1), lateral = load(kx + first);
            const Lane dip = k * k / (k * k + lateral * lateral + 1e-30f), margin = dip - sine * sine;
            const Lane rise = (margin - none) * (1 / (full - none)), t = rise < zero ? zero : rise < one ? rise : one;
            const Lane safe = t > zero ? margin : one;
            Lane shift = t * t * (3.f - 2.f * t) * (amount * k) / safe;
            if (kind == MOVEOUT) shift = shift * (sine * sine) / (safe + sine * sine);
            const Wave factor = finite ? rotation(shift * .159154943092f) : Wave{zero, shift};
            const Wave v = gather(line + first, 1, nkx - first);
            spread({real_product(v, factor), v.re * factor.im + v.im * factor.re}, line + first, 1, nkx - first);
        });
    }
}
