/* Episodes of a policy, LANES at a time. It follows guide/laws.py and guide/policy.py.
 *
 * In front of this file come vectors.h and the scenario: its sizes, the tables of each guide stage,
 * and one function for each list of terms in guide/equations.py. interpreter.c reads them from
 * the job, for any scenario, and source.py prints them for one. Both round alike.
 */

#define FEW_INPUTS 8 /* with more, it pays to look for zeros in the guide's matrix */

enum { IMPROVED, ISOTROPIC, SIMPLE, NONE };

typedef struct {
    double combination, slope, step, steepness, regulariser, turn_emphasis, strength;
} Law;

typedef struct {
    const Law *law;
    const double *upper, *inverse_width, *feedforward, *reference, *feedback, *start_inputs;
    double *offsets, *noise, *states, *inputs, *predicates;
    const Table *tables;
    const struct Layout *layout; /* for interpreter.c */
    double tracking_gain, dt;
    int64_t steps, count, first_step, last_step;
} Job;

/* One vector of episodes, between the phases of a step. `values` holds the arrays below. */
typedef struct {
    Scene scene;
    vec values[];
} Lanes;

#define STATE (lanes->values)
#define OUTPUTS (STATE + STATES)
#define RHO (OUTPUTS + INPUTS)
#define WEIGHT (RHO + FUNNELS)
#define GAIN (WEIGHT + FUNNELS)
#define DIRECTION (GAIN + FUNNELS)
#define SCRATCH (DIRECTION + ENTRIES) /* the interpreter's slots */
#define ACTIVE ((int *)(SCRATCH + SLOTS))
#define VALUES (STATES + INPUTS + 3 * FUNNELS + ENTRIES + SLOTS + (FUNNELS + 3) / 4)
#define LANES_SIZE (sizeof(Lanes) + sizeof(vec) * VALUES)

/* Solves the positive definite system whose lower triangle is `a`, by LDL', in place. */
INLINE void solve(const Job *job, const int size, vec a[INPUTS][INPUTS], vec *b) {
    vec inverse[INPUTS];
    UNROLL for (int j = 0; j < size; j++) {
        inverse[j] = 1.0 / a[j][j];
        UNROLL for (int i = size - 1; i > j; i--) {
            if (INPUTS > FEW_INPUTS && !any((mask)(a[i][j] != 0))) continue;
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
INLINE void combine(const Job *job, const int combination, const Stage stage, const Lanes *lanes,
                    vec *action) {
    const int size = stage.size, *first = stage.first, *column = stage.column;
    const Law *law = job->law;
    const vec *v = DIRECTION, *weight = WEIGHT, *gain = GAIN;
    vec normal[INPUTS][INPUTS], total = {0}, isotropic = {0};
    UNROLL for (int j = 0; j < size; j++) {
        action[j] = splat(0);
        UNROLL for (int k = 0; k <= j; k++) normal[j][k] = splat(0);
    }
    UNROLL for (int i = 0; i < FUNNELS; i++) {
        if (!ACTIVE[i]) continue;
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
        solve(job, size, normal, action);
    } else {
        vec divisor = combination == SIMPLE ? total : isotropic + law->regulariser * total;
        for (int j = 0; j < size; j++) action[j] /= divisor;
    }
    UNROLL for (int j = 0; j < size; j++)
        action[j] = only_if((mask)(op_abs(action[j]) < INFINITY), action[j]);
}

/* Row `row` of `rows` in an array of shape (time, rows, episodes). The processor does not see
 * through so many interleaved rows, so each access also asks for its place two steps on. */
#define AT(array, time, rows, row) (job->array + ((time) * (rows) + (row)) * job->count + episode)
#define LOAD(array, time, rows, row) \
    (__builtin_prefetch(AT(array, time + 2, rows, row)), \
     *(const packed *)AT(array, time, rows, row))
#define STORE(array, time, rows, row, value) \
    (__builtin_prefetch(AT(array, time + 2, rows, row), 1), \
     *(packed *)AT(array, time, rows, row) = value)

INLINE void sense(const Job *job, int64_t step, int64_t episode, Lanes *lanes) {
    vec x[STATES], *rho = RHO;
    UNROLL for (int j = 0; j < STATES; j++) STATE[j] = x[j] = LOAD(states, step, STATES, j);
    lanes->scene = (Scene){splat(step * job->dt), job->tables, SCRATCH};
    CALL(predicates, &lanes->scene, rho, x);
    if (job->law->combination != NONE) CALL(directions0, &lanes->scene, DIRECTION, x, OUTPUTS);
    UNROLL for (int i = 0; i < FUNNELS; i++) STORE(predicates, step, FUNNELS, i, rho[i]);
}

INLINE void weigh(const Job *job, int64_t step, int i, Lanes *lanes) {
    const Law *law = job->law;
    const int64_t at = step * FUNNELS + i;
    vec xi = (job->upper[at] - RHO[i]) * job->inverse_width[at];
    WEIGHT[i] = xi = only_if((mask)(xi > 0), xi);
    ACTIVE[i] = any((mask)(xi > 0));
    if (!ACTIVE[i]) return;
    vec exponent = op_max(law->steepness * (1.0 - xi), splat(-700));
    GAIN[i] = law->slope * xi + law->step / (1.0 + bounded_exp(exponent));
}

INLINE void guide(const Job *job, const int combination, Lanes *lanes) {
    vec action[INPUTS];
    combine(job, combination, STAGE(0), lanes, action);
    UNROLL for (int j = 0; j < STAGE(0).size; j++) OUTPUTS[STAGE(0).input[j]] = action[j];
    if (!STAGE(1).size) return;
    for (int i = 0; i < FUNNELS; i++) {
        if (!ACTIVE[i]) continue;
        vec served = {0}, weight = WEIGHT[i];
        for (int e = STAGE(0).first[i]; e < STAGE(0).first[i + 1]; e++)
            served += DIRECTION[e] * action[STAGE(0).column[e]];
        vec exponent = op_min(op_max(-job->law->turn_emphasis * served, splat(-50)), splat(50));
        WEIGHT[i] = only_if((mask)(weight > 0), weight * bounded_exp(exponent));
    }
    CALL(directions1, &lanes->scene, DIRECTION, STATE, OUTPUTS);
    combine(job, combination, STAGE(1), lanes, action);
    for (int j = 0; j < STAGE(1).size; j++) OUTPUTS[STAGE(1).input[j]] = action[j];
}

INLINE void act(const Job *job, int64_t step, int64_t episode, const Lanes *lanes) {
    const vec *x = STATE;
    const Scene *scene = &lanes->scene;
    vec u[INPUTS], part[INPUTS], rate[STATES], noise[STATES];
    UNROLL for (int j = 0; j < INPUTS; j++) {
        u[j] = splat(job->feedforward[step * INPUTS + j]);
        if (job->offsets) u[j] += LOAD(offsets, step, INPUTS, j);
    }
    if (job->law->combination != NONE) {
        CALL(guided, scene, part, x, OUTPUTS);
        UNROLL for (int j = 0; j < INPUTS; j++) u[j] += job->law->strength * part[j];
    }
    if (job->tracking_gain != 0) {
        vec reference[STATES], gains[GAINS + 1], gain = splat(job->tracking_gain);
        for (int j = 0; j < STATES; j++) reference[j] = splat(job->reference[step * STATES + j]);
        for (int j = 0; j < GAINS; j++) gains[j] = splat(job->feedback[step * GAINS + j]);
        CALL(tracking, scene, part, x, reference, u, &gain, gains);
        for (int j = 0; j < INPUTS; j++) u[j] += part[j];
    }
    CALL(limited, scene, part, u);
    /* Feedback can overflow while the state is still finite. */
    UNROLL for (int j = 0; j < INPUTS; j++) part[j] = only_if((mask)(part[j] == part[j]), part[j]);
    if (SLEWED) {
        vec earlier[INPUTS], seconds = splat(job->dt);
        for (int j = 0; j < INPUTS; j++) {
            u[j] = part[j];
            earlier[j] = step ? LOAD(inputs, step - 1, INPUTS, j) : splat(job->start_inputs[j]);
        }
        CALL(slewed, scene, part, u, earlier, &seconds);
    }
    UNROLL for (int j = 0; j < STATES; j++)
        noise[j] = job->noise ? LOAD(noise, step, STATES, j) : splat(0);
    CALL(rates, scene, rate, x, part, noise); /* their mean over the step */
    UNROLL for (int j = 0; j < INPUTS; j++) STORE(inputs, step, INPUTS, j, part[j]);
    UNROLL for (int j = 0; j < STATES; j++)
        STORE(states, step + 1, STATES, j, x[j] + job->dt * rate[j]);
}

/* A step is one long chain of dependent operations. Taking each phase for a group of vectors in
 * turn gives the processor independent work to overlap. */
#define GROUP 4
#define MEMBER ((Lanes *)(group + k * LANES_SIZE))
#define EACH_VECTOR for (int k = 0; k < GROUP && first + k * LANES < end; k++)

/* A last vector that would not be full moves back, and repeats some episodes of the one before. */
#define EPISODE (first + (k + 1) * LANES < end ? first + k * LANES : end - LANES)

INLINE void advance(const Job *job, int64_t step, int64_t first, int64_t end, char *group) {
    const int combination = (int)job->law->combination;
    EACH_VECTOR sense(job, step, EPISODE, MEMBER);
    if (step == job->steps) return;
    if (combination != NONE)
        for (int i = 0; i < FUNNELS; i++) EACH_VECTOR weigh(job, step, i, MEMBER);
    /* A copy for the usual law pays only where the terms are compiled too. */
    if (SPECIALISED && combination == IMPROVED) EACH_VECTOR guide(job, IMPROVED, MEMBER);
    else if (combination != NONE) EACH_VECTOR guide(job, combination, MEMBER);
    EACH_VECTOR act(job, step, EPISODE, MEMBER);
}

/* Runs episodes first to end, at least LANES of them. Returns 0 if memory ran out.
 * There is one copy of this code, so that an episode rounds alike however it is batched. */
__attribute__((noinline, noclone)) static int run_vectors(const Job *shared, int64_t first, int64_t end) {
    const Law law = *shared->law;
    Job own = *shared, *job = &own;
    job->law = &law;
    char *group = aligned_alloc(sizeof(vec), GROUP * LANES_SIZE); /* too large for a stack */
    if (!group) return 0;
    memset(group, 0, GROUP * LANES_SIZE);
    /* Steps are outermost, so that memory is walked in order. */
    for (int64_t step = job->first_step; step <= job->last_step; step++)
        for (int64_t episode = first; episode < end; episode += GROUP * LANES)
            advance(job, step, episode, end, group);
    free(group);
    return 1;
}

/* Fewer episodes than a vector holds run on a copy, in which the spare lanes repeat them. */
static int run_padded(const Job *job, int64_t first, int64_t end) {
    Job wide = *job;
    double **arrays[] = {&wide.offsets, &wide.noise, &wide.states, &wide.inputs, &wide.predicates};
    double *originals[] = {job->offsets, job->noise, job->states, job->inputs, job->predicates};
    const int64_t steps = job->steps, count = end - first;
    const int64_t rows[] = {steps * INPUTS, steps * STATES, (steps + 1) * STATES, steps * INPUTS,
                            (steps + 1) * FUNNELS};
    const int64_t given[] = {rows[0], rows[1], STATES, 0, 0};
    double *memory = malloc(sizeof(vec) * (rows[0] + rows[1] + rows[2] + rows[3] + rows[4]));
    if (!memory) return 0;
    for (int64_t a = 0, used = 0; a < 5; used += LANES * rows[a++]) {
        if (!originals[a]) continue;
        *arrays[a] = memory + used;
        for (int64_t row = 0; row < given[a]; row++)
            EACH_LANE (*arrays[a])[row * LANES + lane] =
                originals[a][row * job->count + first + (lane < count ? lane : 0)];
    }
    wide.count = LANES;
    const int done = run_vectors(&wide, 0, LANES);
    for (int a = 2; done && a < 5; a++)
        for (int64_t row = 0; row < rows[a]; row++)
            for (int lane = 0; lane < count; lane++)
                originals[a][row * job->count + first + lane] = (*arrays[a])[row * LANES + lane];
    free(memory);
    return done;
}

int roll_out(const Job *job, int64_t first, int64_t end) {
    return (end - first < LANES ? run_padded : run_vectors)(job, first, end);
}
