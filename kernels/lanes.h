// The lane type V that all the physics is written over.
//
// V is float on a GPU, a Vec of several cells on a CPU (host/vector.h), or double for one path. Code over V branches
// only through any(), and only to leave out work, so a cell's value never depends on the cells beside it.
// NVRTC has no standard headers, and one literal without its f would drag a GPU into double precision.
#pragma once

#ifdef __CUDACC__
#define CM_FN __device__ __forceinline__
#define CM_STAGE CM_FN
#define CM_INLINE
#define CM_UNROLL _Pragma("unroll")  // an array stays in registers only if its indices are constants
#else
#define CM_UNROLL
#include <math.h>
#include <string.h>
#ifdef _MSC_VER
#define CM_FN inline
#define CM_STAGE inline
#define CM_INLINE
#else
#define CM_FN inline __attribute__((always_inline))
// A large step of a path. A processor calls it, so it is compiled once for all the models and places that use it.
#define CM_STAGE __attribute__((noinline))
#define CM_INLINE __attribute__((always_inline))  // for lambdas in inner loops
#endif
#endif

// Keeps the loop after it from being unrolled.
#if defined(__CUDACC__) || defined(__clang__)
#define CM_ROLLED _Pragma("unroll 1")
#elif defined(__GNUC__)
#define CM_ROLLED _Pragma("GCC unroll 1")
#else
#define CM_ROLLED
#endif

// The same on a GPU alone, whose compiler otherwise makes four copies of a loop while the user's first run waits.
#ifdef __CUDACC__
#define CM_COMPACT CM_ROLLED
#else
#define CM_COMPACT
#endif

// Each instruction set gets its own namespace, so that the linker never merges their inline functions.
#ifndef CM_NAMESPACE
#define CM_NAMESPACE covermap
#endif

namespace CM_NAMESPACE {

template <class V>
struct Lanes {
    using Real = V;  // one number that all lanes share
    using Mask = bool;
    using Register = V;  // as many lanes as one instruction takes
    static constexpr int count = 1;
    static CM_FN V index() { return 0.0f; }
};

CM_FN bool any(bool mask) { return mask; }
CM_FN bool lane(bool mask, int) { return mask; }
CM_FN float lane(float value, int) { return value; }
CM_FN double lane(double value, int) { return value; }
CM_FN int first_lane(bool) { return 0; }
CM_FN int last_lane(bool) { return 0; }

// Calls act(i) for each lane of a mask.
template <class Act>
CM_FN void for_lanes(bool mask, Act act) {
    if (mask) act(0);
}

// As on x86, min and max give b where a is NaN.
template <class A, class B>
CM_FN auto min(A a, B b) -> decltype(a < b ? a : b, a + b) { return a < b ? a : b; }
template <class A, class B>
CM_FN auto max(A a, B b) -> decltype(a > b ? a : b, a + b) { return a > b ? a : b; }
template <class A, class B>
CM_FN auto select(bool mask, A a, B b) -> decltype(a + b) { return mask ? a : b; }

CM_FN float abs(float x) { return ::fabsf(x); }
CM_FN float sqrt(float x) { return ::sqrtf(x); }
CM_FN float floor(float x) { return ::floorf(x); }

// a b + c, fused where the hardware can. Compilers are told not to fuse anything else.
CM_FN float mad(float a, float b, float c) {
#if !defined(CM_UNFUSED) && (defined(__CUDACC__) || defined(__FMA__) || defined(__aarch64__))
    return ::fmaf(a, b, c);
#else
    return a * b + c;
#endif
}

// x / constant. From sm_100 on, NVRTC turns the operator into a product with the reciprocal, which rounds otherwise.
template <class V>
CM_FN V divided(V x, float constant) { return x / constant; }

#ifdef __CUDACC__
CM_FN float divided(float x, float constant) { return __fdiv_rn(x, constant); }
CM_FN int bits_of(float x) { return __float_as_int(x); }
CM_FN float from_bits(int bits) { return __int_as_float(bits); }
#else
CM_FN int bits_of(float x) { int bits; memcpy(&bits, &x, sizeof x); return bits; }
CM_FN float from_bits(int bits) { float x; memcpy(&x, &bits, sizeof x); return x; }

CM_FN double abs(double x) { return ::fabs(x); }
CM_FN double sqrt(double x) { return ::sqrt(x); }
CM_FN double floor(double x) { return ::floor(x); }
CM_FN double mad(double a, double b, double c) { return a * b + c; }
CM_FN double gather(const float* table, double index) { return table[int(index)]; }
CM_FN double by_zone(const float* table, double zone) { return table[int(zone)]; }
#endif

constexpr int SQRT_HALF_BITS = 0x3f3504f3;

// x = mantissa 2^exponent, with the mantissa between sqrt(1/2) and sqrt(2).
CM_FN float split_exponent(float x, float& exponent) {
    const int shifted = int(unsigned(bits_of(x)) - SQRT_HALF_BITS);
    exponent = float(shifted >> 23);
    return from_bits((shifted & 0x7fffff) + SQRT_HALF_BITS);
}

// 2^n for a whole n from -126 to 127.
CM_FN float two_to(float n) { return from_bits((int(n) + 127) << 23); }

// table[index] for a whole index. by_zone does the same for a table of eight.
template <class T>
CM_FN float gather(const T* table, float index) { return float(table[int(index)]); }
CM_FN float by_zone(const float* table, float zone) { return table[int(zone)]; }

// Linear interpolation in a row of posts. Two products, so that a huge post never cancels itself.
CM_FN float along_row(const float* row, float position) {
    const float whole = floor(position), part = position - whole;
    return mad(row[int(whole) + 1], part, row[int(whole)] * (1.0f - part));
}

// Whole numbers in lanes, times a factor, as integers.
template <class V>
struct Whole {
    int value;
    CM_FN Whole(V whole, int factor) : value(int(whole) * factor) {}
    CM_FN int operator[](int) const { return value; }
};

// along_row for the samples of a batch: sample i lies at across t[i] + shift[i].
template <class V>
struct RowSampler {
    template <class R> CM_FN RowSampler(V /* across */, R /* t */, R /* shift */) {}
    CM_FN V operator()(const float* row, int /* i */, V position) const { return along_row(row, position); }
};

// The same for lanes that are any distance apart.
CM_FN float along_wide_row(const float* row, float position) { return along_row(row, position); }

// The same entries of any row. Their places are whole or not negative, and ascend by at most one from lane to lane.
template <class V>
struct Entries {
    V place;
    CM_FN explicit Entries(V place) : place(place) {}
    CM_FN V operator()(const float* row) const { return gather(row, place); }
};

// The largest of at most eight values. A Vec reads all eight.
CM_FN float largest(const float* values, int count, float /* lane type */) {
    float result = values[0];
    CM_COMPACT
    for (int i = 1; i < count; ++i) result = max(values[i], result);
    return result;
}

}  // namespace CM_NAMESPACE
