// Products with real matrices. On a GPU they replace cuBLAS and cuSPARSE, whose calls CuPy cannot put into a graph.
// Unlike those of cuSPARSE, their sums repeat bit for bit.
#include "elements.h"

// product[batches][rows][after] = a matrix in compressed rows times values[batches][n][after].
KERNEL multiply_rows(int batches, int rows, int n, int after, const int* starts, const int* columns,
                     const float* weights, const float* values, float* product) {
    for_each_element((Index)batches * rows * after, [=](Index at) {
        const Index line = at / after, batch = line / rows;
        const int row = line - batch * rows;
        const float* const from = values + batch * n * after + (at - line * after);
        float sum = 0;
        for (int entry = starts[row]; entry < starts[row + 1]; ++entry)
            sum += weights[entry] * from[(Index)columns[entry] * after];
        product[at] = sum;
    });
}

// The products of vector[n] with the first *count rows of basis[][n], each into the first of its overlaps[][RUN].
KERNEL find_overlaps(int n, const int* count, const float* basis, const float* vector, float* overlaps) {
    for (int row = worker(); row < *count; row += workers()) {
        float* const parts = overlaps + row * RUN;
        for_each(RUN, [=](int part) {
            float sum = 0;
            for (int i = part; i < n; i += RUN) sum += basis[(Index)row * n + i] * vector[i];
            parts[part] = sum;
        });
        for_own(0, 1, [=](int) {
            for (int part = 1; part < RUN; ++part) parts[0] += parts[part];
        });
    }
}

KERNEL subtract_overlaps(int n, const int* count, const float* basis, const float* overlaps, float* vector) {
    for_each_element(n, [=](Index i) {
        float sum = 0;
        for (int row = 0; row < *count; ++row) sum += overlaps[row * RUN] * basis[(Index)row * n + i];
        vector[i] -= sum;
    });
}
