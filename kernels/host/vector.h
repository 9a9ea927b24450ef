// Vec: neighbouring cells as the lanes of one register. Eight with AVX2; four on SSE2, NEON and the rest.
#pragma once

#include "lanes.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace CM_NAMESPACE {

#ifndef __GNUC__
using Vec = float;  // a compiler without vector extensions gets one lane
CM_FN Vec load(const float* values) { return *values; }
CM_FN void store(float* to, Vec value) { *to = value; }
CM_FN void prefetch(const float*, long long) {}
#else

#ifdef __AVX2__
constexpr int WIDTH = 8;
#else
constexpr int WIDTH = 4;
#endif
typedef float RawFloats __attribute__((vector_size(4 * WIDTH)));
typedef int RawInts __attribute__((vector_size(4 * WIDTH)));
typedef unsigned RawBits __attribute__((vector_size(4 * WIDTH)));

struct VecMask {
    RawInts raw;
};

struct Vec {
    RawFloats raw;
    Vec() = default;
    CM_FN Vec(RawFloats values) : raw(values) {}
    CM_FN Vec(float value) : raw(value - RawFloats{}) {}
};

template <>
struct Lanes<Vec> {
    using Real = float;
    using Mask = VecMask;
    using Register = Vec;
    static constexpr int count = WIDTH;
    static CM_FN Vec index() {
        RawFloats values{};
        for (int i = 0; i < WIDTH; ++i) values[i] = float(i);
        return values;
    }
};

#define CM_ARITHMETIC(op)                                             \
    CM_FN Vec operator op(Vec a, Vec b) { return a.raw op b.raw; }    \
    CM_FN Vec& operator op##=(Vec & a, Vec b) { return a = a op b; }
CM_ARITHMETIC(+) CM_ARITHMETIC(-) CM_ARITHMETIC(*) CM_ARITHMETIC(/)
#undef CM_ARITHMETIC
CM_FN Vec operator-(Vec a) { return -a.raw; }

#define CM_COMPARISON(op) \
    CM_FN VecMask operator op(Vec a, Vec b) { return {a.raw op b.raw}; }
CM_COMPARISON(<) CM_COMPARISON(<=) CM_COMPARISON(>) CM_COMPARISON(>=) CM_COMPARISON(==)
#undef CM_COMPARISON

CM_FN VecMask operator&&(VecMask a, VecMask b) { return {a.raw & b.raw}; }
CM_FN VecMask operator||(VecMask a, VecMask b) { return {a.raw | b.raw}; }
CM_FN VecMask operator!(VecMask a) { return {~a.raw}; }

CM_FN Vec load(const float* values) {
    RawFloats raw;
    memcpy(&raw, values, sizeof raw);
    return raw;
}
CM_FN void store(float* to, Vec values) { memcpy(to, &values, sizeof values); }
CM_FN void prefetch(const float* values, long long at) { __builtin_prefetch((const void*)((size_t)values + at * sizeof(float))); }
CM_FN float lane(Vec value, int i) { return value.raw[i]; }
CM_FN bool lane(VecMask mask, int i) { return mask.raw[i] != 0; }
CM_FN Vec abs(Vec x) { return (RawFloats)((RawInts)x.raw & 0x7fffffff); }
CM_FN RawInts to_ints(Vec x) { return __builtin_convertvector(x.raw, RawInts); }

CM_FN Vec split_exponent(Vec x, Vec& exponent) {
    const RawInts shifted = (RawInts)((RawBits)x.raw - SQRT_HALF_BITS);
    exponent = __builtin_convertvector(shifted >> 23, RawFloats);
    return (RawFloats)((shifted & 0x7fffff) + SQRT_HALF_BITS);
}

CM_FN Vec two_to(Vec n) { return (RawFloats)((to_ints(n) + 127) << 23); }

template <>
struct Whole<Vec> {
    union {
        RawInts all;
        int one[WIDTH];
    };
    CM_FN Whole(Vec whole, int factor) : all(to_ints(whole) * factor) {}
    CM_FN int operator[](int i) const { return one[i]; }
};

template <class T>
CM_FN Vec gather(const T* table, Vec index) {
    const RawInts at = to_ints(index);
    RawFloats values{};
    for (int i = 0; i < WIDTH; ++i) values[i] = float(table[at[i]]);
    return values;
}

#ifdef __AVX2__

CM_FN unsigned lane_bits(VecMask mask) { return unsigned(_mm256_movemask_ps((__m256)mask.raw)); }
CM_FN Vec select(VecMask mask, Vec a, Vec b) { return _mm256_blendv_ps(b.raw, a.raw, (__m256)mask.raw); }
CM_FN Vec min(Vec a, Vec b) { return _mm256_min_ps(a.raw, b.raw); }
CM_FN Vec max(Vec a, Vec b) { return _mm256_max_ps(a.raw, b.raw); }
CM_FN Vec sqrt(Vec x) { return _mm256_sqrt_ps(x.raw); }
CM_FN Vec floor(Vec x) { return _mm256_floor_ps(x.raw); }
CM_FN Vec mad(Vec a, Vec b, Vec c) { return _mm256_fmadd_ps(a.raw, b.raw, c.raw); }

CM_FN Vec by_zone(const float* table, Vec zone) {
    return _mm256_permutevar8x32_ps(_mm256_loadu_ps(table), (__m256i)to_ints(zone));
}

// The positions ascend and span less than seven posts, so two loads hold all that eight lanes need.
CM_FN Vec along_row(const float* row, Vec position, int first_post) {
    const Vec whole = floor(position), part = position - whole;
    const __m256i order = (__m256i)(to_ints(whole) - first_post);
    __m256 before = _mm256_loadu_ps(row + first_post), after = _mm256_loadu_ps(row + first_post + 1);
    __asm__("" : "+x"(before), "+x"(after));  // on Zen, a permute straight from memory takes twice as long
    return mad(_mm256_permutevar8x32_ps(after, order), part, Vec(_mm256_permutevar8x32_ps(before, order)) * (1.0f - part));
}

CM_FN Vec along_row(const float* row, Vec position) { return along_row(row, position, to_ints(floor(position))[0]); }

template <>
struct Entries<Vec> {
    long long first;
    RawInts order;
    CM_FN explicit Entries(Vec place) : first(to_ints(place)[0]), order(to_ints(place) - to_ints(place)[0]) {}
    CM_FN Vec operator()(const float* row) const {
        __m256 values = _mm256_loadu_ps(row + first);
        __asm__("" : "+x"(values));
        return _mm256_permutevar8x32_ps(values, (__m256i)order);
    }
};

// The first lane's posts are found for the whole batch at once, so that no load waits for its address.
template <>
struct RowSampler<Vec> {
    union {
        RawInts all;
        int first_post[WIDTH];
    };
    CM_FN RowSampler(Vec across, Vec t, Vec shift) : all(to_ints(floor(mad(Vec(lane(across, 0)), t, shift)))) {}
    CM_FN Vec operator()(const float* row, int i, Vec position) const { return along_row(row, position, first_post[i]); }
};

// A lane's two posts come in one load.
CM_FN Vec along_wide_row(const float* row, Vec position) {
    const Vec whole = floor(position), part = position - whole;
    RawInts posts = to_ints(whole);
    __asm__("" : "+m"(posts));  // an index is quicker to load than to take out of a register
    const auto two = [&](int a, int b) CM_INLINE {
        return _mm_loadh_pi(_mm_castsi128_ps(_mm_loadu_si64(row + posts[a])), (const __m64*)(row + posts[b]));
    };
    const __m256 low = _mm256_set_m128(two(4, 5), two(0, 1)), high = _mm256_set_m128(two(6, 7), two(2, 3));
    return mad(_mm256_shuffle_ps(low, high, 0xdd), part, Vec(_mm256_shuffle_ps(low, high, 0x88)) * (1.0f - part));
}

CM_FN Vec largest(const float* values, int count, Vec /* lane type */) {
    const RawInts wanted = RawInts{0, 1, 2, 3, 4, 5, 6, 7} < count;
    Vec x = _mm256_permutevar8x32_ps(_mm256_loadu_ps(values), (__m256i)(RawInts{0, 1, 2, 3, 4, 5, 6, 7} & wanted));
    x = max(x, Vec(_mm256_permute2f128_ps(x.raw, x.raw, 1)));
    x = max(x, Vec(_mm256_permute_ps(x.raw, 0x4e)));
    return max(x, Vec(_mm256_permute_ps(x.raw, 0xb1)));
}

#else

CM_FN unsigned lane_bits(VecMask mask) {
    const RawInts bits = mask.raw & RawInts{1, 2, 4, 8};
    return unsigned(bits[0] | bits[1] | bits[2] | bits[3]);
}
CM_FN Vec select(VecMask mask, Vec a, Vec b) {
    return (RawFloats)((mask.raw & (RawInts)a.raw) | (~mask.raw & (RawInts)b.raw));
}
CM_FN Vec min(Vec a, Vec b) { return select(a < b, a, b); }
CM_FN Vec max(Vec a, Vec b) { return select(a > b, a, b); }
CM_FN Vec sqrt(Vec x) { return RawFloats{sqrt(x.raw[0]), sqrt(x.raw[1]), sqrt(x.raw[2]), sqrt(x.raw[3])}; }
CM_FN Vec mad(Vec a, Vec b, Vec c) { return a * b + c; }

CM_FN Vec floor(Vec x) {
    const Vec cut = __builtin_convertvector(to_ints(x), RawFloats);
    return select(abs(x) < 8388608.0f, select(cut > x, cut - 1.0f, cut), x);
}

CM_FN Vec by_zone(const float* table, Vec zone) { return gather(table, zone); }

CM_FN Vec along_row(const float* row, Vec position) {
    const Vec whole = floor(position), part = position - whole;
    return mad(gather(row + 1, whole), part, gather(row, whole) * (1.0f - part));
}

CM_FN Vec along_wide_row(const float* row, Vec position) { return along_row(row, position); }

CM_FN Vec largest(const float* values, int count, Vec /* lane type */) { return largest(values, count, 0.0f); }

#endif

// Without these, the scalar templates of lanes.h would be tried on a mix of Vec and float.
CM_FN Vec min(Vec a, float b) { return min(a, Vec(b)); }
CM_FN Vec min(float a, Vec b) { return min(Vec(a), b); }
CM_FN Vec max(Vec a, float b) { return max(a, Vec(b)); }
CM_FN Vec max(float a, Vec b) { return max(Vec(a), b); }

CM_FN bool any(VecMask mask) { return lane_bits(mask) != 0; }
CM_FN int first_lane(VecMask mask) { return __builtin_ctz(lane_bits(mask)); }
CM_FN int last_lane(VecMask mask) { return 31 - __builtin_clz(lane_bits(mask)); }

template <class Mask, class Act>
CM_FN void for_lanes(Mask mask, Act act) {
    for (unsigned left = lane_bits(mask); left; left &= left - 1) act(__builtin_ctz(left));
}

#endif

}  // namespace CM_NAMESPACE
