/* Gives kernel.c any scenario, as tables in the job. instructions.py writes them. */

typedef struct { int32_t op, a, b, c, target; } Instruction;
typedef struct { const Instruction *instructions; const double *numbers; } Program;

struct Layout {
    int64_t states, inputs, funnels, gains, has_slew, entries, slots;
    Stage stages[2];
    Program directions0, directions1, predicates, guided, tracking, limited, slewed, rates;
};

/* INSTRUCTIONS is the list in instructions.py. */
enum { INSTRUCTIONS };

#define UNARY(op) case I_##op: value = op_##op(slots[at->a]); break;
#define BINARY(op) case I_##op: value = op_##op(slots[at->a], slots[at->b]); break;
#define INFIX(op, sign) case I_##op: value = slots[at->a] sign slots[at->b]; break;
#define LOOKUP(op) case I_##op: value = op_##op(scene->tables[at->a], slots[at->b], slots[at->c]); break;

/* Slots are reused, so `slots` is small. */
__attribute__((noinline)) static void interpret(
    const Program *program, const Scene *scene, vec *out, const vec *const *arguments) {
    vec *slots = scene->slots;
    for (const Instruction *at = program->instructions; at->op != I_end; at++) {
        vec value;
        switch (at->op) {
            case I_constant: value = splat(program->numbers[at->a]); break;
            case I_variable: value = arguments[at->a][at->b]; break;
            case I_time: value = scene->now; break;
            case I_result: out[at->target] = slots[at->a]; continue;
            case I_neg: value = -slots[at->a]; break;
            case I_select: value = op_select(slots[at->a], slots[at->b], slots[at->c]); break;
            INFIX(add, +) INFIX(sub, -) INFIX(mul, *) INFIX(div, /)
            UNARY(abs) UNARY(sqrt) UNARY(exp) UNARY(log) UNARY(reciprocal)
            UNARY(sin) UNARY(cos) UNARY(tan) UNARY(tanh) UNARY(asin) UNARY(acos) UNARY(atan)
            BINARY(pow) BINARY(atan2) BINARY(min) BINARY(max)
            LOOKUP(lookup) LOOKUP(lookup_by_row) LOOKUP(lookup_by_column)
            default: __builtin_unreachable();
        }
        slots[at->target] = value;
    }
}

/* The names that source.py defines as constants and functions. */
#define SPECIALISED 0
#define UNROLL
#define STATES (job->layout->states)
#define INPUTS (job->layout->inputs)
#define FUNNELS (job->layout->funnels)
#define GAINS (job->layout->gains)
#define SLEWED (job->layout->has_slew)
#define ENTRIES (job->layout->entries)
#define SLOTS (job->layout->slots)
#define STAGE(number) (job->layout->stages[number])

#define CALL(name, scene, out, ...) \
    interpret(&job->layout->name, scene, out, (const vec *[]){__VA_ARGS__})
