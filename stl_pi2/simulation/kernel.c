/* Episodes of a policy, LANES at a time. It follows guide/laws.py and guide/policy.py.
 *
 * source.py puts vectors.h and the scenario's own code in front of this file: the sizes, the
 * tables of each guide stage, and one function for each list of terms in guide/equations.py.
 */

enum { IMPROVED, ISOTROPIC, SIMPLE, NONE };

typedef struct {
    double combination, slope, step, steepness, regulariser, turn_emphasis, strength;
} Law;

typedef struct {
    const Law *law;
    const double *upper, *inverse_width, *feedforward, *reference, *offsets, *noise;
    double *states, *inputs, *predicates;
    double tracking_gain, dt;
    int64_t steps, count;
} Job;

/* Solves the positive definite system whose lower triangle is `a`, by LDL', in place. */
INLINE void solve(const int size, vec a[INPUTS][INPUTS], vec *b) {
    vec inverse[INPUTS];
    UNROLL for (int j = 0; j < size; j++) {
        inverse[j] = 1.0 / a[j][j];
        UNROLL for (int i = size - 1; i > j; i--) {
            vec factor = a[i][j] * inverse[j];
            UNROLL for (int k = j + 1; k <= i; k++) a[i][k] -= factor * a[k][j];
            b[i] -= factor * b[j];
        }
    }
    UNROLL for (int j = size - 1; j >= 0; j--) {
        UNROLL for (int i = j + 1; i < size; i++) b[j] -= a[i][j] * b[i];
        b[j] *= inverse[j];
    }
}

/* One stage of the guide. Funnel i has the entries first[i] to first[i + 1] of v and column. */
INLINE void combine(const Law *law, const int size, const int *first, const int *column,
                    const vec *v, const int *active, const vec *weight, const vec *gain,
                    vec *action) {
    const int combination = (int)law->combination;
    vec normal[INPUTS][INPUTS], total = {0}, isotropic = {0};
    UNROLL for (int j = 0; j < size; j++) {
        action[j] = splat(0);
        UNROLL for (int k = 0; k <= j; k++) normal[j][k] = splat(0);
    }
    UNROLL for (int i = 0; i < FUNNELS; i++) {
        if (!active[i]) continue;
        const mask on = (mask)(weight[i] > 0);
        vec pull = weight[i] * gain[i];
        total += weight[i];
        if (combination != IMPROVED) {
            vec square = {0};
            for (int e = first[i]; e < first[i + 1]; e++) square += only_if(on, v[e] * v[e]);
            isotropic += weight[i] * square;
            if (combination == SIMPLE) pull /= square + law->regulariser;
        }
        UNROLL for (int e = first[i]; e < first[i + 1]; e++) {
            action[column[e]] += pull * only_if(on, v[e]);
            UNROLL for (int f = first[i]; f <= e; f++)
                normal[column[e]][column[f]] += weight[i] * only_if(on, v[e]) * only_if(on, v[f]);
        }
    }
    /* Scaling Δ by the total weight is the same as normalising the weights. */
    total = choose((mask)(total > 0), total, splat(1));
    if (combination == IMPROVED) {
        UNROLL for (int j = 0; j < size; j++) normal[j][j] += law->regulariser * total;
        solve(size, normal, action);
    } else {
        vec divisor = combination == SIMPLE ? total : isotropic + law->regulariser * total;
        for (int j = 0; j < size; j++) action[j] /= divisor;
    }
    UNROLL for (int j = 0; j < size; j++)
        action[j] = only_if((mask)(op_abs(action[j]) < INFINITY), action[j]);
}

INLINE void guide(const Job *job, int64_t step, const vec *x, const vec *rho, vec *outputs) {
    const Law *law = job->law;
    vec weight[FUNNELS + 1], gain[FUNNELS + 1], action[INPUTS], v[ENTRIES + 1];
    int active[FUNNELS + 1], any_active = 0;
    UNROLL for (int i = 0; i < FUNNELS; i++) {
        const int64_t at = step * FUNNELS + i;
        vec xi = (job->upper[at] - rho[i]) * job->inverse_width[at];
        weight[i] = xi = only_if((mask)(xi > 0), xi);
        gain[i] = splat(0);
        any_active |= active[i] = any((mask)(xi > 0));
        if (!active[i]) continue;
        vec exponent = op_max(law->steepness * (1.0 - xi), splat(-700));
        gain[i] = law->slope * xi + law->step / (1.0 + bounded_exp(exponent));
    }
    if (!any_active) return;
    directions0(v, x, outputs);
    combine(law, SIZE0, first0, column0, v, active, weight, gain, action);
    UNROLL for (int j = 0; j < SIZE0; j++) outputs[input0[j]] = action[j];
#if SIZE1
    for (int i = 0; i < FUNNELS; i++) {
        if (!active[i]) continue;
        vec served = {0};
        for (int e = first0[i]; e < first0[i + 1]; e++) served += v[e] * action[column0[e]];
        vec exponent = op_min(op_max(-law->turn_emphasis * served, splat(-50)), splat(50));
        weight[i] = only_if((mask)(weight[i] > 0), weight[i] * bounded_exp(exponent));
    }
    directions1(v, x, outputs);
    combine(law, SIZE1, first1, column1, v, active, weight, gain, action);
    for (int j = 0; j < SIZE1; j++) outputs[input1[j]] = action[j];
#endif
}

/* Row `row` of `rows` in an array of shape (time, rows, episodes). */
#define AT(array, time, rows, row) (job->array + ((time) * (rows) + (row)) * job->count + episode)

static void advance(const Job *job, int64_t step, int64_t episode, int filled) {
    vec x[STATES], rho[FUNNELS + 1], u[INPUTS], part[INPUTS], rate[STATES];
    UNROLL for (int j = 0; j < STATES; j++) x[j] = load(AT(states, step, STATES, j), filled);
    predicates(rho, x);
    UNROLL for (int i = 0; i < FUNNELS; i++) store(AT(predicates, step, FUNNELS, i), rho[i], filled);
    if (step == job->steps) return;

    UNROLL for (int j = 0; j < INPUTS; j++) {
        u[j] = splat(job->feedforward[step * INPUTS + j]);
        if (job->offsets) u[j] += load(AT(offsets, step, INPUTS, j), filled);
    }
    if (job->law->combination != NONE) {
        vec outputs[INPUTS] = {{0}};
        guide(job, step, x, rho, outputs);
        guided(part, x, outputs);
        UNROLL for (int j = 0; j < INPUTS; j++) u[j] += job->law->strength * part[j];
    }
    if (job->tracking_gain != 0) {
        vec reference[STATES], gain = splat(job->tracking_gain);
        for (int j = 0; j < STATES; j++) reference[j] = splat(job->reference[step * STATES + j]);
        tracking(part, x, reference, u, &gain);
        for (int j = 0; j < INPUTS; j++) u[j] += part[j];
    }
    limited(part, u);
    /* Feedback can overflow while the state is still finite. */
    UNROLL for (int j = 0; j < INPUTS; j++) part[j] = only_if((mask)(part[j] == part[j]), part[j]);
    rates(rate, x, part);
    UNROLL for (int j = 0; j < INPUTS; j++) store(AT(inputs, step, INPUTS, j), part[j], filled);
    UNROLL for (int j = 0; j < STATES; j++) {
        if (job->noise) rate[j] += load(AT(noise, step, STATES, j), filled);
        store(AT(states, step + 1, STATES, j), x[j] + job->dt * rate[j], filled);
    }
}

/* Time is the outer loop: memory is then walked in order, and the processor overlaps vectors. */
void roll_out(const Job *shared, int64_t first, int64_t end) {
    const Job job = *shared;
    for (int64_t step = 0; step <= job.steps; step++)
        for (int64_t episode = first; episode < end; episode += LANES)
            advance(&job, step, episode, end - episode < LANES ? (int)(end - episode) : LANES);
}
