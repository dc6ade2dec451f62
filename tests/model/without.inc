/*
 * WITHOUT(step) is true in the search that leaves that step out. `verify` numbers the steps that a
 * model names and makes one such search for each. Choosing at run time spares a compilation each.
 */
c_code {
    static int chosen_step;

    __attribute__((constructor)) static void choose_step(void) {
        chosen_step = atoi(getenv("WITHOUT"));
    }
}

hidden byte left_out = c_expr { chosen_step };

#define WITHOUT(step) (left_out == STEP_##step)
