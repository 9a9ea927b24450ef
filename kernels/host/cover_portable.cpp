// The map kernels for any processor, and the tests for faster sets.
#include "host/cover_block.h"
#include "host/export.h"

COVERMAP_EXPORT void covermap_cover_portable(const covermap::Job* job, int masts, const covermap::Block* block,
                                             const volatile int* stop) {
    covermap::cover_block(*job, masts, *block, stop);
}

COVERMAP_EXPORT void covermap_fold_portable(const covermap::Job* job, const covermap::PathLosses* losses, int masts) {
    covermap::fold_rows(*job, losses, masts);
}

COVERMAP_EXPORT void covermap_sweep_floats(int block_cells, int reach, int spacing, long long* floats) {
    *floats = covermap::sweep_floats(block_cells, reach, spacing);
}

#ifdef COVERMAP_HAS_AVX2
#include <cpuid.h>

// Whether the processor has FMA and these features of CPUID's leaf 7, and the system saves these registers (XCR0).
// __builtin_cpu_supports would need a runtime library that not every toolchain links.
static bool supports(unsigned features, unsigned registers) {
    constexpr unsigned BASIC = bit_FMA | bit_AVX | bit_OSXSAVE;
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & BASIC) != BASIC) return false;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    return (a & registers) == registers && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & features) == features;
}
#endif

COVERMAP_EXPORT int covermap_has_avx2() {
#ifdef COVERMAP_HAS_AVX2
    return supports(bit_AVX2, 0x06);  // XMM and YMM
#else
    return 0;
#endif
}

COVERMAP_EXPORT int covermap_has_avx512() {
#ifdef COVERMAP_HAS_AVX512
    return supports(bit_AVX2 | bit_AVX512F | bit_AVX512DQ | bit_AVX512VL | bit_AVX512BW, 0xe6);  // also masks and ZMM
#else
    return 0;
#endif
}
