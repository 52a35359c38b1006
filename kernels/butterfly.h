// Discrete Fourier transforms of a few samples, in registers: `butterfly` takes v[0..R) in place and in natural order.
#pragma once
#include "wave.h"

constexpr int FORWARD = -1, INVERSE = 1;  // sign of the exponent

template <int SIGN> INLINE Wave times_i(Wave a) { return SIGN > 0 ? Wave{-a.im, a.re} : Wave{a.im, -a.re}; }

// exp(2 pi i k / R), for the compiler to work out.
template <int R> struct RootsOfUnity {
    float re[R] = {}, im[R] = {};

    INLINE constexpr RootsOfUnity() {
        for (int k = 0; k < R; ++k) {
            double parts[4] = {}, term = 1;  // of Taylor's series, by the power of i
            for (int power = 0; power < 40; ++power)
                parts[power % 4] += term, term *= 6.283185307179586 * k / R / (power + 1);
            re[k] = parts[0] - parts[2], im[k] = parts[1] - parts[3];
        }
    }
};

template <int R, int SIGN> INLINE void butterfly(Wave* v);

// A butterfly of A B samples. Equal factors need twiddles between them, and coprime ones only an order (Good and Thomas).
template <int A, int B, int SIGN> INLINE void composite(Wave* v) {
    constexpr int R = A * B;
    constexpr RootsOfUnity<R> roots;
    Wave between[A][B];
    UNROLL for (int b = 0; b < B; ++b) {
        Wave run[A];
        UNROLL for (int a = 0; a < A; ++a) run[a] = v[A == B ? B * a + b : (B * a + A * b) % R];
        butterfly<A, SIGN>(run);
        UNROLL for (int a = 0; a < A; ++a) {
            const int k = A == B ? a * b : 0;
            if (k == 0) between[a][b] = run[a];
            else if (4 * k == R) between[a][b] = times_i<SIGN>(run[a]);
            else between[a][b] = run[a] * Complex{roots.re[k], SIGN * roots.im[k]};
        }
    }
    UNROLL for (int a = 0; a < A; ++a) butterfly<B, SIGN>(between[a]);
    UNROLL for (int k = 0; k < R; ++k) v[k] = between[k % A][A == B ? k / A : k % B];
}

template <int R, int SIGN> INLINE void butterfly(Wave* v) {
    if constexpr (R == 2) {
        Wave difference = v[0] - v[1];
        v[0] = v[0] + v[1];
        v[1] = difference;
    } else if constexpr (R == 3) {
        Wave sum = v[1] + v[2], even = v[0] - scaled(sum, .5f);
        Wave odd = times_i<SIGN>(scaled(v[1] - v[2], .866025403784f));
        v[0] = v[0] + sum;
        v[1] = even + odd;
        v[2] = even - odd;
    } else if constexpr (R == 4) {
        Wave a = v[0] + v[2], b = v[0] - v[2], c = v[1] + v[3], d = times_i<SIGN>(v[1] - v[3]);
        v[0] = a + c;
        v[1] = b + d;
        v[2] = a - c;
        v[3] = b - d;
    } else if constexpr (R == 5) {
        const float c1 = .309016994375f, c2 = -.809016994375f, s1 = .951056516295f, s2 = .587785252292f;
        Wave a = v[1] + v[4], b = v[2] + v[3], c = v[1] - v[4], d = v[2] - v[3];
        Wave even1 = v[0] + scaled(a, c1) + scaled(b, c2), odd1 = times_i<SIGN>(scaled(c, s1) + scaled(d, s2));
        Wave even2 = v[0] + scaled(a, c2) + scaled(b, c1), odd2 = times_i<SIGN>(scaled(c, s2) - scaled(d, s1));
        v[0] = v[0] + a + b;
        v[1] = even1 + odd1;
        v[2] = even2 + odd2;
        v[3] = even2 - odd2;
        v[4] = even1 - odd1;
    } else if constexpr (R == 8) {
        Wave even[4] = {v[0], v[2], v[4], v[6]}, odd[4] = {v[1], v[3], v[5], v[7]};
        butterfly<4, SIGN>(even);
        butterfly<4, SIGN>(odd);
        odd[1] = scaled(odd[1] + times_i<SIGN>(odd[1]), .707106781187f);
        odd[2] = times_i<SIGN>(odd[2]);
        odd[3] = scaled(times_i<SIGN>(odd[3]) - odd[3], .707106781187f);
        UNROLL for (int k = 0; k < 4; ++k) {
            v[k] = even[k] + odd[k];
            v[k + 4] = even[k] - odd[k];
        }
    } else {
        constexpr int A = R % 4 == 0 ? 4 : R % 3 == 0 ? 3 : 2;
        static_assert(R == 6 || R == 9 || R == 10 || R == 12 || R == 15 || R == 16, "there is no such radix");
        composite<A, R / A, SIGN>(v);
    }
}
