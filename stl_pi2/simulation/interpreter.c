/* Runs terms from a table of instructions. For a fleet, compiling them would take minutes. */

typedef struct { int32_t op, a, b, c; } Instruction;

/* Slots are reused, so `slots` is small. INSTRUCTIONS is the list in instructions.py. */
enum { INSTRUCTIONS };

#define UNARY(op) case I_##op: value = op_##op(slots[at->a]); break;
#define BINARY(op) case I_##op: value = op_##op(slots[at->a], slots[at->b]); break;
#define INFIX(op, sign) case I_##op: value = slots[at->a] sign slots[at->b]; break;
#define LOOKUP(op) case I_##op: value = op_##op(scene->tables[at->a], slots[at->b], slots[at->c]); break;

__attribute__((noinline)) static void interpret(
    const Scene *scene, const Instruction *at, const int32_t *targets, const double *numbers,
    const vec *const *arguments, vec *out) {
    vec *slots = scene->slots;
    for (; at->op != I_end; at++, targets++) {
        vec value;
        switch (at->op) {
            case I_constant: value = splat(numbers[at->a]); break;
            case I_variable: value = arguments[at->a][at->b]; break;
            case I_time: value = scene->now; break;
            case I_result: out[*targets] = slots[at->a]; continue;
            case I_neg: value = -slots[at->a]; break;
            case I_select: value = op_select(slots[at->a], slots[at->b], slots[at->c]); break;
            INFIX(add, +) INFIX(sub, -) INFIX(mul, *) INFIX(div, /)
            UNARY(abs) UNARY(sqrt) UNARY(exp) UNARY(log) UNARY(reciprocal)
            UNARY(sin) UNARY(cos) UNARY(tan) UNARY(tanh) UNARY(atan)
            BINARY(pow) BINARY(atan2) BINARY(min) BINARY(max)
            LOOKUP(lookup) LOOKUP(lookup_by_row) LOOKUP(lookup_by_column)
            default: __builtin_unreachable();
        }
        slots[*targets] = value;
    }
}
