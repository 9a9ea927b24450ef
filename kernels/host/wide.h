// Wide: sixteen neighbouring cells in one AVX-512 register. Each lane rounds as it does in a Vec, so the bits are the same.
// A batch of samples stays eight long, as the blocks of the pyramid are.
#pragma once

#include "host/vector.h"

namespace CM_NAMESPACE {

typedef float WideFloats __attribute__((vector_size(64)));
typedef int WideInts __attribute__((vector_size(64)));
typedef unsigned WideBits __attribute__((vector_size(64)));

struct WideMask {
    unsigned short bits;
};

struct Wide {
    WideFloats raw;
    Wide() = default;
    CM_FN Wide(WideFloats values) : raw(values) {}
    CM_FN Wide(float value) : raw(value - WideFloats{}) {}
};

template <>
struct Lanes<Wide> {
    using Real = float;
    using Mask = WideMask;
    using Register = Vec;
    static constexpr int count = 16;
    static CM_FN Wide index() { return WideFloats{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}; }
};

#define CM_ARITHMETIC(op)                                             \
    CM_FN Wide operator op(Wide a, Wide b) { return a.raw op b.raw; } \
    CM_FN Wide& operator op##=(Wide & a, Wide b) { return a = a op b; }
#define CM_COMPARISON(op, predicate) \
    CM_FN WideMask operator op(Wide a, Wide b) { return {_mm512_cmp_ps_mask(a.raw, b.raw, predicate)}; }
#define CM_BINARY(name)                                                                          \
    CM_FN Wide name(Wide a, Wide b) { return (WideFloats)_mm512_##name##_ps(a.raw, b.raw); } \
    CM_FN Wide name(Wide a, float b) { return name(a, Wide(b)); }                                \
    CM_FN Wide name(float a, Wide b) { return name(Wide(a), b); }

CM_ARITHMETIC(+) CM_ARITHMETIC(-) CM_ARITHMETIC(*) CM_ARITHMETIC(/)
CM_COMPARISON(<, _CMP_LT_OQ) CM_COMPARISON(<=, _CMP_LE_OQ) CM_COMPARISON(==, _CMP_EQ_OQ)
CM_COMPARISON(>, _CMP_GT_OQ) CM_COMPARISON(>=, _CMP_GE_OQ)
CM_BINARY(min) CM_BINARY(max)

#undef CM_ARITHMETIC
#undef CM_COMPARISON
#undef CM_BINARY

CM_FN WideMask operator&&(WideMask a, WideMask b) { return {(unsigned short)(a.bits & b.bits)}; }
CM_FN WideMask operator||(WideMask a, WideMask b) { return {(unsigned short)(a.bits | b.bits)}; }
CM_FN WideMask operator!(WideMask a) { return {(unsigned short)~a.bits}; }
CM_FN bool lane(WideMask mask, int i) { return mask.bits >> i & 1; }
CM_FN unsigned lane_bits(WideMask mask) { return mask.bits; }
CM_FN bool any(WideMask mask) { return mask.bits != 0; }
CM_FN int first_lane(WideMask mask) { return __builtin_ctz(mask.bits); }
CM_FN int last_lane(WideMask mask) { return 31 - __builtin_clz(mask.bits); }

CM_FN float lane(Wide value, int i) { return value.raw[i]; }
CM_FN WideInts to_ints(Wide x) { return __builtin_convertvector(x.raw, WideInts); }
CM_FN Wide operator-(Wide a) { return -a.raw; }
CM_FN Wide abs(Wide x) { return (WideFloats)((WideInts)x.raw & 0x7fffffff); }
CM_FN Wide sqrt(Wide x) { return (WideFloats)_mm512_sqrt_ps(x.raw); }
CM_FN Wide floor(Wide x) { return (WideFloats)_mm512_floor_ps(x.raw); }
CM_FN Wide mad(Wide a, Wide b, Wide c) { return (WideFloats)_mm512_fmadd_ps(a.raw, b.raw, c.raw); }
CM_FN Wide select(WideMask mask, Wide a, Wide b) { return (WideFloats)_mm512_mask_blend_ps(mask.bits, b.raw, a.raw); }
CM_FN Wide two_to(Wide n) { return (WideFloats)((to_ints(n) + 127) << 23); }

CM_FN Wide split_exponent(Wide x, Wide& exponent) {
    const WideInts shifted = (WideInts)((WideBits)x.raw - SQRT_HALF_BITS);
    exponent = __builtin_convertvector(shifted >> 23, WideFloats);
    return (WideFloats)((shifted & 0x7fffff) + SQRT_HALF_BITS);
}

CM_FN Wide joined(Vec low, Vec high) { return (WideFloats)_mm512_insertf32x8(_mm512_castps256_ps512(low.raw), high.raw, 1); }
CM_FN Vec low_half(Wide x) { return (RawFloats)_mm512_castps512_ps256(x.raw); }
CM_FN Vec high_half(Wide x) { return (RawFloats)_mm256_castpd_ps(_mm512_extractf64x4_pd(_mm512_castps_pd(x.raw), 1)); }
CM_FN Wide permuted(Wide values, WideInts order) { return (WideFloats)_mm512_permutexvar_ps((__m512i)order, values.raw); }

template <class T>
CM_FN Wide gather(const T* table, Wide index) { return joined(gather(table, low_half(index)), gather(table, high_half(index))); }

CM_FN Wide by_zone(const float* table, Wide zone) {
    const Vec values = (RawFloats)_mm256_loadu_ps(table);
    return permuted(joined(values, values), to_ints(zone));
}

// The positions ascend and span less than fifteen posts, so two loads hold all that the lanes need.
CM_FN Wide along_row(const float* row, Wide position, int first_post) {
    const Wide whole = floor(position), part = position - whole;
    const WideInts order = to_ints(whole) - first_post;
    const Wide before = (WideFloats)_mm512_loadu_ps(row + first_post), after = (WideFloats)_mm512_loadu_ps(row + first_post + 1);
    return mad(permuted(after, order), part, permuted(before, order) * (1.0f - part));
}

CM_FN Wide along_row(const float* row, Wide position) { return along_row(row, position, int(floor(lane(position, 0)))); }

template <>
struct Entries<Wide> {
    long long first;
    WideInts order;
    CM_FN explicit Entries(Wide place) : first(to_ints(place)[0]), order(to_ints(place) - to_ints(place)[0]) {}
    CM_FN Wide operator()(const float* row) const { return permuted((WideFloats)_mm512_loadu_ps(row + first), order); }
};

template <>
struct RowSampler<Wide> {
    RowSampler<Vec> first;
    CM_FN RowSampler(Wide across, Vec t, Vec shift) : first(low_half(across), t, shift) {}
    CM_FN Wide operator()(const float* row, int i, Wide at) const { return along_row(row, at, first.first_post[i]); }
};

CM_FN Wide along_wide_row(const float* row, Wide position) {
    return joined(along_wide_row(row, low_half(position)), along_wide_row(row, high_half(position)));
}

CM_FN Wide largest(const float* values, int count, Wide /* lane type */) { return lane(largest(values, count, Vec(0.0f)), 0); }

}  // namespace CM_NAMESPACE
