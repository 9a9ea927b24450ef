// The map kernels for AVX2 with FMA. Called only where covermap_has_avx2 says so.
#ifdef COVERMAP_HAS_AVX2
#define CM_NAMESPACE covermap_avx2
#include "host/cover_block.h"
#include "host/export.h"

COVERMAP_EXPORT void covermap_cover_avx2(const covermap_avx2::Job* job, int masts, const covermap_avx2::Block* block,
                                         const volatile int* stop) {
    covermap_avx2::cover_block(*job, masts, *block, stop);
}

COVERMAP_EXPORT void covermap_fold_avx2(const covermap_avx2::Job* job, const covermap_avx2::PathLosses* losses, int masts) {
    covermap_avx2::fold_rows(*job, losses, masts);
}
#endif
