/* LDLᵀ of a positive definite band matrix: the compiled twin of LAPACK's dpbsv, for banded.py. */

/* Row i of `band` has the entries A[i, i], ..., A[i, i + width - 1]. `x` starts as the right side.
 * Both are overwritten. Returns 0 if a pivot is not positive. */
int solve_banded(double *band, double *x, word size, word width) {
    for (word i = 0; i < size; i++) {
        const double *row = band + i * width;
        const word reach = size - i < width ? size - i : width;
        if (row[0] <= 0) return 0;
        for (word k = 1; k < reach; k++) {
            if (row[k] == 0) continue;
            const double factor = row[k] / row[0];
            double *later = band + (i + k) * width - k;
            word j = k;
            for (; j + 4 <= reach; j += 4) QUAD(later + j) -= factor * QUAD(row + j);
            for (; j < reach; j++) later[j] -= factor * row[j];
            x[i + k] -= factor * x[i];
        }
    }
    for (word i = size - 1; i >= 0; i--) {
        const double *row = band + i * width;
        for (word k = 1; k < width && i + k < size; k++) x[i] -= row[k] * x[i + k];
        x[i] /= row[0];
    }
    return 1;
}
