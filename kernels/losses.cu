// The CUDA entry point for a map from kept path losses. A thread owns one cell.
#include "losses.h"

namespace covermap {

extern "C" __global__ void __launch_bounds__(CM_BLOCK_THREADS, 1)
    fold_cells(const Job* __restrict__ job, const PathLosses* __restrict__ losses, int masts) {
    const Cells& cells = job->cells;
    const int i = blockIdx.x * CM_BLOCK_THREADS + threadIdx.x;
    if (i >= cells.rows * cells.cols) return;
    const int col = cells.col + i % cells.cols;
    fold_row<float>(*job, losses, masts, cells.row + i / cells.cols, col, col + 1);
}

}  // namespace covermap
