/*
 * What the supervisor keeps in the journal, and takes back from it. Call the first four when a
 * thing changes in a way that the next daemon has to know.
 */
#pragma once

#include "supervisor/crew.h"

void crew_note(struct crew *crew);
void post_note(struct post *post);
void unit_note(struct unit *unit);
void run_note(struct run *run);

/* Each takes a fact of its kind. -EBADMSG for one that does not fit the crew. */
int crew_restore(struct crew *crew, const struct image *image, const struct fact *fact);
int post_restore(struct crew *crew, const struct image *image, const struct fact *fact);
int unit_restore(struct crew *crew, const struct image *image, const struct fact *fact);
