// The medium, and one depth step through it by split-step extrapolation with several references.
//
//     A u = F^-1 sum_j P_j F (c_j u),      c_j(x) = weight_j(x) absorber(x) exp(-i omega dz s(x))
//
// P_j is the phase shift of reference j less its vertical part. The weights are hat functions of
// `position`, a cell's fractional index among the references, so they carry the dependence on angle
// into the derivative. With one reference this is plain split-step, and in a laterally constant
// slice plain phase shift. P_j is even in wavenumber, so the transpose (not conjugated)
//
//     A^T u = sum_j c_j F^-1 P_j F u
//
// uses the same tables. It is the step of an upgoing wave.
//
// In a VTI medium the references form a lattice: `shapes` rows of them, whose phases differ at wide angles only. The weight
// is then a product of two hats, one of `position` and one of `shape`. A derivative is by any one field, which moves
// them at the rates `slope` and `shape_slope`, and the slowness at the rate `vertical`.
//
// Arrays, for a line or a plane of n samples (a length that fft.h takes):
//     thickness[nz-1]                      which of the `thicknesses` dz each slab has
//     cycles[nw][thicknesses]              frequency * dz
//     absorber[thicknesses][n]
//     slowness, position, slope[nz-1][n]   of each slab; slope = d position / d slowness
//     span[nz-1][2]                        first and last reference in use in each slab
//     shape, shape_slope, shape_span       likewise, if there are several shapes
//     phase[nw][thicknesses][shapes][references][n]     P_j / n, in the order that the transform leaves
//     ground[2][n]                         the level of the sources and of the receivers, at most `deepest`
#pragma once
#include "butterfly.h"

#define MEDIUM_PARAMETERS \
    int nw, int nz, int n, int references, const float* cycles, const float* slowness, const float* position, \
    const float* slope, const float* absorber, const int* span, const Complex* phase, const int* ground, \
    int deepest, int shapes, float vertical, const float* shape, const float* shape_slope, const int* shape_span, \
    int thicknesses, const int* thickness, int parts
#define MEDIUM \
    Medium{nw, nz, n, references, cycles, slowness, position, slope, absorber, span, phase, ground, deepest, \
           shapes, vertical, shape, shape_slope, shape_span, thicknesses, thickness}

INLINE Lane load_medium(const float* from, int x) { return load(in_device_memory(from) + x); }

// The slope of the hat function.
INLINE Lane side_of(Lane distance) {
    const Lane zero = {};
    return distance < zero ? (distance < splat(-1) ? zero : splat(1)) : (distance < splat(1) ? splat(-1) : zero);
}

// absorber(x) exp(-i omega dz s(x)), of one slab at one frequency. Here and in a Reference, lanes run along x.
struct Screen {
    const float *slowness, *absorber;
    float cycles;

    INLINE Wave operator()(int x) const {
        return weighted(rotation(load_medium(slowness, x) * -cycles), load_medium(absorber, x));
    }
};

// One reference of that slab.
struct Reference {
    const Complex* phase;
    const float *position, *slope, *shape, *shape_slope;
    float j, k;  // its number among the velocities, and among the shapes
    float omega_dz;
    bool in_lattice;

    // c_j, where the screen is `e`.
    INLINE Wave coefficient(int x, Wave e) const {
        Lane weight = hat(load_medium(position, x) - j);
        if (in_lattice) weight *= hat(load_medium(shape, x) - k);
        return weighted(e, weight);
    }

    INLINE Wave derivative(int x, Wave e) const {
        const Lane a = load_medium(position, x) - j;
        Lane rate = side_of(a) * load_medium(slope, x);
        if (in_lattice) {
            const Lane b = load_medium(shape, x) - k;
            rate = rate * hat(b) + hat(a) * side_of(b) * load_medium(shape_slope, x);
        }
        return weighted(e, rate) + scaled(times_i<-1>(coefficient(x, e)), omega_dz);
    }
};

struct Medium {
    int nw, nz, n, references;
    const float *cycles, *slowness, *position, *slope, *absorber;
    const int* span;
    const Complex* phase;
    const int* ground;
    int deepest, shapes;
    float vertical;
    const float *shape, *shape_slope;
    const int* shape_span;
    int thicknesses;
    const int* thickness;

    INLINE Screen screen(int w, int z) const {
        return {slowness + (Index)z * n, absorber + thickness[z] * n, cycles[w * thicknesses + thickness[z]]};
    }

    INLINE int references_in(int z) const {
        return velocities_in(z) * (shapes == 1 ? 1 : shape_span[2 * z + 1] - shape_span[2 * z] + 1);
    }

    // Those of slab z are counted from 0, shape by shape.
    INLINE Reference reference(int w, int z, int index) const {
        const int row = w * thicknesses + thickness[z], above = quotient(index, velocities_in(z));
        const int j = span[2 * z] + index - above * velocities_in(z), k = shapes == 1 ? 0 : shape_span[2 * z] + above;
        const Index at = (Index)z * n;
        return {phase + (((Index)row * shapes + k) * references + j) * n, position + at, slope + at, shape + at,
                shape_slope + at, (float)j, (float)k, 6.28318530718f * cycles[row] * vertical, shapes > 1};
    }

private:
    INLINE int velocities_in(int z) const { return span[2 * z + 1] - span[2 * z] + 1; }
};
