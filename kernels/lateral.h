// Vectors with a part for each lateral axis of a grid: x, or y and x. Code that takes AXES serves lines and volumes.
#pragma once
#include "wave.h"

template <int AXES, class Value = Lane> struct Lateral {
    Value parts[AXES];
    INLINE Value operator[](int axis) const { return parts[axis]; }
};

// The vector of part(axis).
template <int AXES, class Part> INLINE auto by_axis(Part part) {
    Lateral<AXES, decltype(part(0))> vector;
    UNROLL for (int axis = 0; axis < AXES; ++axis) vector.parts[axis] = part(axis);
    return vector;
}

#define OF_VECTORS template <int AXES, class Value> INLINE auto
#define VECTOR const Lateral<AXES, Value>&
OF_VECTORS operator+(VECTOR a, VECTOR b) { return by_axis<AXES>([&](int axis) { return a[axis] + b[axis]; }); }
OF_VECTORS operator-(VECTOR a, VECTOR b) { return by_axis<AXES>([&](int axis) { return a[axis] - b[axis]; }); }
OF_VECTORS operator*(Lane a, VECTOR b) { return by_axis<AXES>([&](int axis) { return a * b[axis]; }); }

OF_VECTORS dot(VECTOR a, VECTOR b) {
    Value sum = a[0] * b[0];
    UNROLL for (int axis = 1; axis < AXES; ++axis) sum += a[axis] * b[axis];
    return sum;
}

template <class Value> INLINE Value length(const Lateral<1, Value>& a) { return -a[0] > a[0] ? -a[0] : a[0]; }
OF_VECTORS length(VECTOR a) { return (dot(a, a) + 1e-12f) * inverse_root(dot(a, a) + 1e-12f); }

// Runs a statement in which the constant AXES has the value of the kernel's parameter `axes`.
#define WITH_AXES(...) \
    if (axes == 1) { constexpr int AXES = 1; __VA_ARGS__; } \
    else { constexpr int AXES = 2; __VA_ARGS__; }
