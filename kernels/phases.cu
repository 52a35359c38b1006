// The table `phase` of medium.h, in one launch. backends/reference_phases.py has the equations.
//
//     wavenumbers[n]                          in the order of the table
//     rows[count][3]                          omega / V, dz and epsilon of each of its rows
#include "elements.h"
#include "wave.h"

#ifdef __CUDACC__
KERNEL tabulate_phases(int count, int n, const float* rows, const float* wavenumbers, Complex* phase) {
    for_each_element((Index)count * n, [=](Index at) {
        const float *const row = rows + 3 * (at / n), k = row[0], dz = row[1], stretch = 2 * row[2];
        const float sine = wavenumbers[at % n] / k, sine2 = sine * sine, horizontal = sine2 * (1 + stretch);
        const float cosine = sqrtf(fmaxf(1 - horizontal, 0) / fmaxf(1 - stretch * sine2, 1e-6f));
        const float beyond = fmaxf(horizontal - 0.9f, 0), size = expf(-fminf(10 * k * dz * beyond * beyond, 20)) / n;
        float imaginary, real;
        sincosf(k * dz * (1 - cosine), &imaginary, &real);
        phase[at] = {size * real, size * imaginary};
    });
}
#endif
