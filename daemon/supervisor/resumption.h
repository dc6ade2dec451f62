/* How a crew that was restored from the journal gets its processes back, and carries on. */
#pragma once

#include "journal/salvage.h"
#include "supervisor/crew.h"

/* Takes hold of the process that a FACT_RUN speaks of, and does nothing to it yet. */
int run_restore(struct member *member, const struct fact *fact, struct salvage *salvage);

/* Deals with what has ended meanwhile, and sets every clock going again. */
void crew_resume(struct crew *crew);
