/* The results, for people and for programs. */
#pragma once

#include "measure.h"

bool report_table(const struct entrant entrants[], size_t count);
bool report_json(const struct entrant entrants[], size_t count);
